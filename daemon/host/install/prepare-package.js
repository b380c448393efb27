/** npm's `prepare` step, before a pack or an install from git. Plain JavaScript, since nothing is built yet. */
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync, rmSync, statSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import process from 'node:process';

/**
 * For `npm install --global GIT_URL`, npm runs a nested install in a temporary clone. The nested install inherits
 * --global, and so replaces the package's new folder with a link to the clone. The outer install would then unpack
 * through that link and delete the clone. This returns the link, if there is one. An empty folder can take its place
 * only because the dependencies are bundled.
 */
function linkToClone() {
  const { _PACOTE_NO_PREPARE_: nested, npm_config_global_prefix: prefix = '' } = process.env;
  const path = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/m8hub');
  return nested && existsSync(path) && realpathSync(path) === realpathSync('.') ? path : undefined;
}

/** tsc does not delete the output of a source file that has been removed. */
function removeStaleOutput() {
  for (const name of readdirSync('dist', { recursive: true })) {
    const path = join('dist', name);
    if (statSync(path).isFile() && !existsSync(name.replace(/\.(js|d\.ts)$/, '.ts'))) rmSync(path);
  }
}

const link = linkToClone();
if (link) {
  // The outer install runs this step again, and builds then.
  unlinkSync(link);
  mkdirSync(link);
} else {
  // Keep stdout clear, since `npm pack` prints its tarball's name there.
  execSync('npm run -s build', { stdio: ['ignore', process.stderr, process.stderr] });
  removeStaleOutput();
}
