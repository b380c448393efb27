/** `npm run deps`: installs the packages of a fresh clone. Plain JavaScript, since nothing is built yet. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import process from 'node:process';

/** The flags undo what an outer npm passes down, as `npm install --global` and `npm pack --dry-run` do. */
const INSTALL =
  'npm ci --no-global --location=project --no-dry-run --include=dev --ignore-scripts --no-audit --no-fund';

if (!existsSync('node_modules/.bin/tsc')) {
  // On Windows npm is a batch file, which only a shell can run.
  process.exitCode = spawnSync(INSTALL, { shell: true, stdio: 'inherit' }).status ?? 1;
}
