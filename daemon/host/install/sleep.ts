/** What m8hub-sleep.service does. vhci-hcd refuses to let the machine sleep while it has a connection. */
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { saveOutputs } from '../../../common/save.js';
import { UserError } from '../../../common/errors.js';
import { systemctl } from './systemctl.js';

/** Where the names of the stopped units are kept. */
function listPath(): string {
  const folder = process.env.RUNTIME_DIRECTORY;
  if (!folder) throw new UserError('this is for m8hub-sleep.service to run');
  return join(folder, 'stopped');
}

/** Stops the running attach units. Each detaches its hub as it stops. */
export function beforeSleep(): void {
  const path = listPath();
  const rows = systemctl(
    'list-units',
    '--plain',
    '--full',
    '--no-legend',
    '--state=active,activating',
    'm8hub-attach@*',
  );
  const units = rows.match(/m8hub-attach@\S+\.service(?= )/g);
  if (!units) return;
  saveOutputs([{ path, contents: units.join('\n'), isOwn: (start) => start.toString().startsWith('m8hub-attach@') }]);
  // Sync now, because the kernel's own sync before sleep comes after the disks are detached.
  spawnSync('sync');
  systemctl('stop', ...units);
}

/** Starts the units that `beforeSleep` stopped. */
export function afterSleep(): void {
  const path = listPath();
  if (!existsSync(path)) return;
  systemctl('start', '--no-block', ...readFileSync(path, 'utf8').split('\n'));
  rmSync(path);
}
