/** Installs and uninstalls the service on the running system. With `--root`, it only writes or removes the files. */
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import { CONFIG_PATH, installFiles, removeFiles, type Print, UNITS } from './files.js';
import { checkReachable, type Program, temporaryPart, thisProgram } from './program.js';
import { systemctl } from './systemctl.js';

export interface InstallFlags {
  readonly root?: string;
  readonly unitFolder: string;
}

interface System {
  /** The folder that is treated as `/`. */
  readonly root: string;
  readonly program: Program;
}

const thisSystem = (): System => ({ root: '/', program: thisProgram() });

const NEXT_STEPS = `
The settings are in ${CONFIG_PATH}. Next, for now and for every boot:
  sudo systemctl enable --now m8hub                     run the hub
  sudo systemctl enable --now m8hub-attach@localhost    attach it to this machine
After an upgrade: sudo systemctl try-restart m8hub 'm8hub-attach@*'`;

function checkSystem({ root }: System): void {
  // sd_booted(3) makes the same test.
  if (!existsSync(join(root, 'run/systemd/system'))) {
    throw new UserError(
      'systemd is not running here; have another supervisor run m8hub serve, or give --root DIR for the files alone',
    );
  }
  if (process.getuid?.() !== 0) throw new UserError("only root may change the system's units; run this with sudo");
}

/** Strips a packager's staging folder from the program's paths, to give the paths that it will have once installed. */
function withoutStagingRoot(root: string, program: Program): Program {
  const prefix = existsSync(root) ? realpathSync(root) : root;
  const within = (path: string): string => (path.startsWith(`${prefix}/`) ? path.slice(prefix.length) : path);
  return { ...program, node: within(program.node), packageRoot: within(program.packageRoot) };
}

export function install({ root, unitFolder }: InstallFlags, print: Print, system = thisSystem()): void {
  if (root !== undefined) return installFiles({ root, unitFolder }, withoutStagingRoot(root, system.program), print);
  checkSystem(system);
  checkReachable(system.root, system.program);
  installFiles({ root: system.root, unitFolder }, system.program, print);
  systemctl('daemon-reload');
  const temporary = temporaryPart(system.program);
  if (temporary) print(`warning: the units need ${printable(temporary)}, in a folder that a reboot may empty`);
  print(NEXT_STEPS);
}

export function uninstall({ root, unitFolder }: InstallFlags, print: Print, system = thisSystem()): void {
  if (root !== undefined) return removeFiles({ root, unitFolder }, print);
  checkSystem(system);
  const folder = join(system.root, unitFolder);
  const units = UNITS.filter((name) => lstatSync(join(folder, name), { throwIfNoEntry: false })?.isFile());
  if (units.length > 0) {
    systemctl('stop', ...units.map((name) => name.replace('@', '@*')));
    // Disabling a template disables all its instances.
    systemctl('disable', ...units);
  }
  removeFiles({ root: system.root, unitFolder }, print);
  systemctl('daemon-reload');
  print(units.length > 0 ? 'the units are stopped and disabled' : `there are no units of m8hub in ${unitFolder}`);
}
