/** Runs the user's command in a QEMU guest, with this process's streams, terminal, folder and environment. */
import { spawnSync } from 'node:child_process';
import { fstatSync, readFileSync } from 'node:fs';
import { Readable, type Writable } from 'node:stream';
import { CONTROL_VARIABLE, formatAddress } from '../../base/address.js';
import { OWN_FOLDER } from './initramfs.js';
import { resizeTerminal, runCommand } from './command.js';
import type { Guest } from './guest.js';
import { M8HUB_SCRIPT } from './m8hub-script.js';
import { CONTROL } from './network.js';
import { SYSTEM_FOLDERS } from './programs.js';
import { quoted } from './shell.js';

const PROGRAMS = `${OWN_FOLDER}/bin`;

/** A background process is stopped if it reads its terminal. This compares fields 5 and 8 of proc_pid_stat(5). */
function isInBackground(): boolean {
  const stat = readFileSync('/proc/self/stat', 'latin1');
  const [, , group, , , foreground] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return foreground !== '-1' && foreground !== group;
}

function stderrIsStdout(): boolean {
  const [one, other] = [1, 2].map((fd) => fstatSync(fd));
  return one.dev === other.dev && one.ino === other.ino;
}

export async function installM8hub(guest: Guest): Promise<void> {
  // The command must find this m8hub, even if the PATH has another version or none.
  await guest.shells.command.run(
    `mkdir ${PROGRAMS}; cd ${PROGRAMS}; printf '%s\\n' ${quoted(M8HUB_SCRIPT)} >m8hub; chmod +x m8hub`,
  );
}

/** The variables of a user's command in the guest. */
export function environment(): NodeJS.ProcessEnv {
  const PATH = [...new Set([PROGRAMS, ...(process.env.PATH ?? '/usr/bin:/bin').split(':'), ...SYSTEM_FOLDERS])].join(
    ':',
  );
  const own = { PATH, PWD: process.cwd(), USER: 'root', LOGNAME: 'root', [CONTROL_VARIABLE]: formatAddress(CONTROL) };
  return { ...process.env, ...own };
}

/** Puts the terminal in raw mode, and passes its size changes to the guest. Returns a function that undoes that. */
function enterRawMode(guest: Guest): () => void {
  const { stdin, stdout } = process;
  const resize = (): void => void resizeTerminal(guest, stdout).catch(() => {});
  stdin.setRawMode(true);
  // Node's raw mode still adds a carriage return to each line feed.
  spawnSync('stty', ['-opost'], { stdio: ['inherit', 'ignore', 'ignore'] });
  stdout.on('resize', resize);
  return () => {
    stdout.off('resize', resize);
    stdin.setRawMode(false);
  };
}

function flushed(stream: Writable): Promise<unknown> {
  return new Promise((resolve) => stream.write('', resolve));
}

/** Returns the command's exit status. */
export async function runInForeground(guest: Guest, words: readonly string[]): Promise<number> {
  const { stdout, stderr } = process;
  await installM8hub(guest);
  const stdin = process.stdin.isTTY && isInBackground() ? undefined : process.stdin;
  const terminal = stdin?.isTTY && stdout.isTTY ? stdout : undefined;
  const restoreTerminal = terminal && enterRawMode(guest);
  try {
    const streams = { stdin: stdin ?? Readable.from([]), stdout, stderr: stderrIsStdout() ? undefined : stderr };
    const status = await runCommand(guest, { words, cwd: process.cwd(), env: environment(), terminal, ...streams });
    await guest.whileRunning(Promise.all([stdout, stderr].map(flushed)));
    return status;
  } finally {
    restoreTerminal?.();
    stdin?.destroy();
  }
}
