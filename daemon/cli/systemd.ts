/** `m8hub systemd`: installs and uninstalls the service. The units themselves run its hidden subcommands. */
import { Command, InvalidArgumentError } from 'commander';
import { parsePath } from '../base/path.js';
import type { InstallFlags } from '../host/install/install.js';
import { attachWords } from '../host/install/instance.js';
import { attachCommand } from './attach.js';

const EXAMPLES = `
Examples:
  sudo m8hub systemd install
  sudo systemctl enable --now m8hub m8hub-attach@localhost
  m8hub systemd install --root stage --unit-folder /usr/lib/systemd/system`;

/** Refuses an empty path, so that an unset variable in a packager's script does not select the running system. */
function folder(text: string): string {
  if (text === '') throw new InvalidArgumentError('Name a folder.');
  return parsePath(text);
}

export function systemdCommand(): Command {
  const systemd = new Command('systemd')
    .description('install or uninstall the systemd units')
    .addHelpText('after', EXAMPLES);
  for (const [name, description] of [
    ['install', 'write the units, and a sample configuration if there is none'],
    ['uninstall', 'stop, disable and remove the units; an edited configuration stays'],
  ] as const) {
    systemd
      .command(name)
      .description(description)
      .option('--root <dir>', 'work on the files under this folder, and leave systemd alone', folder)
      .option('--unit-folder <dir>', 'where the units are', folder, '/etc/systemd/system')
      .action(async (flags: InstallFlags) => (await import('../host/install/install.js'))[name](flags, console.log));
  }
  systemd
    .command('attach <instance>', { hidden: true })
    .description('what m8hub-attach@.service runs')
    .action(async (instance: string) => {
      await attachCommand().parseAsync(attachWords(instance), { from: 'user' });
    });
  for (const [name, step] of [
    ['sleep', 'beforeSleep'],
    ['wake', 'afterSleep'],
  ] as const) {
    systemd
      .command(name, { hidden: true })
      .description('what m8hub-sleep.service runs')
      .action(async () => (await import('../host/install/sleep.js'))[step]());
  }
  return systemd;
}
