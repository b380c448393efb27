/** Puts the units and the sample configuration in place, and takes them away. What somebody has edited is kept. */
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
/** The last two are never enabled, and run only around a sleep. */
const UNIT_FILES = [...UNITS, 'm8hub-sleep.service', SLEEP_DROP_IN];
export const CONFIG_PATH = '/etc/m8hub/m8hub.toml';

interface Places {
  /** What stands for `/`. */
  readonly root: string;
  readonly unitFolder: string;
}

export type Print = (line: string) => void;
type State = 'absent' | 'untouched' | 'edited';

function shipped(name: string): string {
  return fs.readFileSync(join(PACKAGE_ROOT, 'systemd', name), 'utf8');
}

/** The checksum lets any later version tell a unit that it may replace from one with somebody's work in it. */
function sealed(unit: string): string {
  const checksum = createHash('sha256').update(unit).digest('hex').slice(0, 16);
  return `# From "m8hub systemd install" (${checksum}). Make changes with "systemctl edit".\n${unit}`;
}

const isSealed = (text: string): boolean => text === sealed(text.slice(text.indexOf('\n') + 1));
const isSample = (text: string): boolean => text === shipped('m8hub.toml');

/** A link, such as that of a masked unit, is somebody's work too. */
function stateOf(path: string, isUntouched: (text: string) => boolean): State {
  const stats = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return 'absent';
  return stats.isFile() && isUntouched(fs.readFileSync(path, 'utf8')) ? 'untouched' : 'edited';
}

/** Readable by the service's user whatever the umask. */
function write(path: string, contents: string, print: Print): void {
  const umask = process.umask(0o022);
  try {
    saveOutputs([{ path, contents, isOwn: (start) => isSealed(start.toString()) }]).forEach((note) => print(note));
  } finally {
    process.umask(umask);
  }
  print(`wrote ${path}`);
}

function explaining(verb: string, path: string, action: () => void): void {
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
    const unit = sealed(withProgram(shipped(name), program));
    explaining('written', path, () => {
      if (stateOf(path, isSealed) === 'edited') {
        return print(`kept ${path}, which was edited or masked; to renew it, move it away and install again`);
      }
      write(path, unit, print);
    });
  }
  const config = join(root, CONFIG_PATH);
  explaining('written', config, () => {
    if (stateOf(config, isSample) !== 'absent') return print(`kept ${config}`);
    write(config, shipped('m8hub.toml'), print);
  });
}

export function removeFiles({ root, unitFolder }: Places, print: Print): void {
  const remove = (path: string, isUntouched: (text: string) => boolean): void =>
    explaining('removed', path, () => {
      const state = stateOf(path, isUntouched);
      if (state === 'absent') return;
      if (state === 'edited') return print(`kept ${path}, which differs from what install writes`);
      fs.rmSync(path);
      print(`removed ${path}`);
    });
  for (const name of UNIT_FILES) remove(join(root, unitFolder, name), isSealed);
  const config = join(root, CONFIG_PATH);
  remove(config, isSample);
  for (const path of [config, join(root, unitFolder, SLEEP_DROP_IN)]) {
    try {
      fs.rmdirSync(dirname(path));
    } catch {
      // It is not there, or holds somebody's files.
    }
  }
}
