/** Writes and removes the systemd units and the sample configuration. A file that the user has edited is kept. */
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, systemCause, UserError } from '../../../common/errors.js';
import { saveOutputs } from '../../../common/save.js';
import { printable } from '../../../common/text.js';
import { PACKAGE_ROOT } from '../../base/package.js';
import { type Program, withProgram } from './program.js';

export const UNITS = ['m8hub.service', 'm8hub.socket', 'm8hub-attach@.service'];
const SLEEP_DROP_IN = 'sleep.target.d/m8hub.conf';
/** The two sleep files are not in UNITS, because they are never enabled or stopped by hand. */
const UNIT_FILES = [...UNITS, 'm8hub-sleep.service', SLEEP_DROP_IN];
export const CONFIG_PATH = '/etc/m8hub/m8hub.toml';

interface Places {
  /** The folder that is treated as `/`. */
  readonly root: string;
  readonly unitFolder: string;
}

export type Print = (line: string) => void;
type State = 'absent' | 'untouched' | 'edited';

function shipped(name: string): string {
  return fs.readFileSync(join(PACKAGE_ROOT, 'systemd', name), 'utf8');
}

/** Adds a header with a checksum, by which any later version can see whether the unit has been edited. */
function withChecksum(unit: string): string {
  const checksum = createHash('sha256').update(unit).digest('hex').slice(0, 16);
  return `# From "m8hub systemd install" (${checksum}). Make changes with "systemctl edit".\n${unit}`;
}

const hasValidChecksum = (text: string): boolean => text === withChecksum(text.slice(text.indexOf('\n') + 1));
const isSample = (text: string): boolean => text === shipped('m8hub.toml');

/** A symbolic link, such as a masked unit, counts as edited. */
function stateOf(path: string, isUntouched: (text: string) => boolean): State {
  const stats = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return 'absent';
  return stats.isFile() && isUntouched(fs.readFileSync(path, 'utf8')) ? 'untouched' : 'edited';
}

/** Writes a file that the service's user can read, whatever the umask is. */
function write(path: string, contents: string, print: Print): void {
  const umask = process.umask(0o022);
  try {
    saveOutputs([{ path, contents, isOwn: (start) => hasValidChecksum(start.toString()) }]).forEach((note) =>
      print(note),
    );
  } finally {
    process.umask(umask);
  }
  print(`wrote ${path}`);
}

function withUserErrors(verb: string, path: string, action: () => void): void {
  try {
    action();
  } catch (error) {
    const cause = error instanceof UserError ? error.cause : error;
    if (!codeOf(cause)) throw error;
    const cure = codeOf(cause) === 'EACCES' ? '; run this with sudo' : '';
    throw new UserError(printable(`${path}: cannot be ${verb}: ${systemCause(cause)}${cure}`));
  }
}

export function installFiles({ root, unitFolder }: Places, program: Program, print: Print): void {
  for (const name of UNIT_FILES) {
    const path = join(root, unitFolder, name);
    const unit = withChecksum(withProgram(shipped(name), program));
    withUserErrors('written', path, () => {
      if (stateOf(path, hasValidChecksum) === 'edited') {
        return print(`kept ${path}, which was edited or masked; to renew it, move it away and install again`);
      }
      write(path, unit, print);
    });
  }
  const config = join(root, CONFIG_PATH);
  withUserErrors('written', config, () => {
    if (stateOf(config, isSample) !== 'absent') return print(`kept ${config}`);
    write(config, shipped('m8hub.toml'), print);
  });
}

export function removeFiles({ root, unitFolder }: Places, print: Print): void {
  const remove = (path: string, isUntouched: (text: string) => boolean): void =>
    withUserErrors('removed', path, () => {
      const state = stateOf(path, isUntouched);
      if (state === 'absent') return;
      if (state === 'edited') return print(`kept ${path}, which differs from what install writes`);
      fs.rmSync(path);
      print(`removed ${path}`);
    });
  for (const name of UNIT_FILES) remove(join(root, unitFolder, name), hasValidChecksum);
  const config = join(root, CONFIG_PATH);
  remove(config, isSample);
  for (const path of [config, join(root, unitFolder, SLEEP_DROP_IN)]) {
    try {
      fs.rmdirSync(dirname(path));
    } catch {
      // The folder is missing, or still holds other files.
    }
  }
}
