/**
 * Runs one program in a QEMU guest, with the arguments, environment and folder that it would have on this machine. Its
 * input and output travel over virtio serial ports.
 */
import type { Readable, Writable } from 'node:stream';
import { APPLETS, OWN_FOLDER } from './initramfs.js';
import type { Guest } from './guest.js';
import { deviceOf, type Port } from './qemu.js';
import { quoted } from './shell.js';
import { UDEV_MARK } from './udev.js';

export interface TerminalSize {
  readonly rows: number;
  readonly columns: number;
}

export interface GuestCommand {
  readonly words: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  readonly stdin: Readable;
  readonly stdout: Writable;
  /** If this is omitted, standard error goes to `stdout`, and the two keep their order. */
  readonly stderr?: Writable;
  /** If this is given, the command's input and output are a terminal of this size. */
  readonly terminal?: TerminalSize;
}

const STATUS = `${OWN_FOLDER}/status`;
/**
 * Kills the processes that the command left running, which would hold its output open. BusyBox and udev are spared,
 * since they belong to the guest itself.
 */
const KILL_LEFTOVERS = `
found=1
while [ $found ]; do
  found=
  for process in /proc/[0-9]*; do
    [ -e $process/exe -a ! $process/exe -ef ${APPLETS}/busybox -a ! -e $process/root${UDEV_MARK} ] &&
      kill -9 \${process#/proc/} && found=1
  done
done`;

/**
 * Returns shell code that runs a BusyBox applet and saves its process id under `name`, for `kill`. The process is
 * called `busybox`, so that the user's `killall cat` does not end it.
 */
function withPidFile(name: string, applet: string): string {
  return `(read -r id rest </proc/self/stat; echo $id >${OWN_FOLDER}/${name}.id; exec busybox ${applet})`;
}

function kill(name: string): string {
  return `until read -r id <${OWN_FOLDER}/${name}.id; do :; done; kill -9 $id`;
}

/** Returns shell code that copies its input to a port. A port signals no end of file, so the bytes are counted. */
function sendTo(port: Port): string {
  const count = `{ ${withPidFile(port, 'tee /dev/fd/5')} | busybox wc -c >${OWN_FOLDER}/${port}.sent; } 5>&1`;
  // dd joins tee's small writes, each of which would cost the guest an interrupt.
  return `{ set -- ${deviceOf(port)}; ${count} | busybox dd bs=32k of=$1 2>/dev/null; }`;
}

/** Returns shell code that runs a program with exactly these variables. */
export function invocationOf(words: readonly string[], env: NodeJS.ProcessEnv): string {
  const variables = Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
  return `/usr/bin/env -i -- ${quoted(...variables, ...words)}`;
}

/**
 * Returns the script that runs the command, and then prints its status and the counts of bytes sent. The command gets
 * real pipes, because a port cannot be opened again as /dev/stdout.
 */
function scriptOf({ words, cwd, env, stderr, terminal }: GuestCommand): string {
  const start = `${terminal ? 'setsid -c ' : ''}${invocationOf(words, env)}`;
  const streams = `${terminal ? '>&0' : ''} 2>&${stderr ? 4 : 1} 4>&-`;
  const run = `(exec ${streams}; cd ${quoted(cwd)} && exec ${start}); echo $? >${STATUS}; ${KILL_LEFTOVERS}`;
  const joined = terminal
    ? `{ stty ${sizeOf(terminal)}; ${run}; } <>${deviceOf('terminal')}`
    : `${withPidFile('stdin', `cat ${deviceOf('stdin')}`)} | { ${run}; ${kill('stdin')}; } | ${sendTo('stdout')}`;
  return `{ ${joined}; } 4>&1 >/dev/null 2>&1 | ${sendTo('stderr')}; sync; cd ${OWN_FOLDER}; grep . status *.sent`;
}

function sizeOf({ rows, columns }: TerminalSize): string {
  return `rows ${rows} cols ${columns}`;
}

export async function resizeTerminal(guest: Guest, size: TerminalSize): Promise<void> {
  await guest.shells.quick.attempt(`stty -F ${deviceOf('terminal')} ${sizeOf(size)}`);
}

/**
 * Copies a port to `destination`. Returns a function that waits until a number of bytes have been copied, or
 * `destination` has failed.
 */
function forwardOutput(guest: Guest, port: Port, destination: Writable): (bytes: number) => Promise<void> {
  const source = guest.port(port);
  let passed = 0;
  let check = (): void => {};
  source.on('data', ({ length }: Buffer) => {
    passed += length;
    check();
  });
  source.pipe(destination, { end: false });
  destination.once('error', () => {
    // Kill the copier, so that the command gets SIGPIPE as it would on this machine.
    if (port !== 'terminal') guest.shells.quick.attempt(kill(port)).catch(() => {});
    passed = Infinity;
    source.unpipe(destination).resume();
    check();
  });
  return (bytes) =>
    new Promise((resolve) => {
      check = () => {
        if (passed >= bytes) resolve();
      };
      check();
    });
}

/** Returns the command's exit status, as a shell reports it. A guest can run only one command. */
export async function runCommand(guest: Guest, command: GuestCommand): Promise<number> {
  const { stdin, stdout, stderr, terminal } = command;
  const input = guest.port(terminal ? 'terminal' : 'stdin');
  const passed = {
    stdout: forwardOutput(guest, terminal ? 'terminal' : 'stdout', stdout),
    stderr: forwardOutput(guest, 'stderr', stderr ?? stdout),
  };
  const running = guest.shells.command.attempt(scriptOf(command));
  stdin.on('error', () => input.end()).pipe(input, { end: !terminal });
  try {
    const { text } = await running;
    for (const [port, wait] of Object.entries(passed)) {
      await guest.whileRunning(wait(Number(new RegExp(`^${port}.sent:(\\d+)`, 'm').exec(text)?.[1] ?? 0)));
    }
    return Number(/^status:(\d+)/m.exec(text)?.[1] ?? 1);
  } finally {
    stdin.unpipe(input);
  }
}
