/** The commands of `m8hub`, and how a command line is run. */
import { Command } from 'commander';
import { UserError } from '../../common/errors.js';
import { DESCRIPTION, VERSION } from '../base/package.js';
import { respell } from './spelling.js';

const EXAMPLES = `
Examples:
  m8hub try --port 1=loopback       test a hub on a Linux in QEMU, without root
  m8hub serve --port 1=loopback     run the built-in hub, with a serial port that echoes
  sudo m8hub attach localhost       attach it to this Linux host
  m8hub ctl status                  see what it is doing
  m8hub init mine                   start your own firmware
  m8hub serve --firmware hub.asm    run it
  sudo m8hub systemd install        make it a service`;

const COMMANDS = new Map<string, () => Promise<Command>>([
  ['serve', async () => (await import('./serve.js')).serveCommand()],
  ['try', async () => (await import('./try.js')).tryCommand()],
  ['attach', async () => (await import('./attach.js')).attachCommand()],
  ['detach', async () => (await import('./attach.js')).detachCommand()],
  ['ctl', async () => (await import('./ctl.js')).ctlCommand()],
  ['systemd', async () => (await import('./systemd.js')).systemdCommand()],
  ['init', async () => (await import('./init.js')).initCommand()],
  ['asm', async () => (await import('./asm.js')).asmCommand()],
  ['disasm', async () => (await import('./disasm.js')).disasmCommand()],
  ['check', async () => (await import('./check.js')).checkCommand()],
  ['replay', async () => (await import('./replay.js')).replayCommand()],
  ['dap', async () => (await import('./dap.js')).dapCommand()],
]);

/** Loading modules takes most of a short command's time, so if the first word names a command, only that is loaded. */
export async function loadProgram(firstWord: string): Promise<Command> {
  const program = new Command('m8hub').description(DESCRIPTION).version(VERSION).addHelpText('after', EXAMPLES);
  const named = COMMANDS.get(firstWord);
  for (const load of named ? [named] : COMMANDS.values()) program.addCommand(await load());
  return program;
}

export async function runProgram(program: Command, words: readonly string[]): Promise<void> {
  try {
    await program.parseAsync(respell(program, words), { from: 'user' });
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    process.stderr.write(`${error.message}\n`);
    process.exitCode = 1;
  }
}
