/**
 * A guest: a Linux under QEMU that sees this machine's files. Its only own program is BusyBox, whose shells run the
 * scripts that this process sends them.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import { APPLETS } from './initramfs.js';
import { findProgram, needPrograms } from './programs.js';
import { deviceOf, FIRST_FD, type Hardware, MONITOR_FD, type Port, PORTS, qemuArguments } from './qemu.js';
import { setUpRoot, MAKE_ROOT, NEW_ROOT } from './root.js';
import { GuestShell, quoted } from './shell.js';

const MAX_CONSOLE_CHARACTERS = 65_536;
const CRASH = /Kernel panic|Oops|BUG[: ]/;
/** What process 1 does by default. A shell that waits for its own child also reaps orphaned processes. */
const REAPER = 'while :; do sleep 86400; done';

export interface GuestOptions extends Hardware {
  /** Kills the guest when it aborts. */
  readonly signal?: AbortSignal;
  /** The script that process 1 runs once the guest is set up. */
  readonly init?: string;
  /** A command prefix that QEMU is started through. */
  readonly launcher?: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
}

/** The guest has crashed, was powered off, or was killed. */
export class GuestLost extends UserError {}

/** Throws unless this machine has what every guest needs. */
export function checkMachine(): void {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new UserError("a guest runs this machine's own programs, and so needs Linux on x86-64");
  }
  needPrograms('qemu-system-x86_64', 'busybox', 'modprobe', 'depmod');
}

export class Guest {
  /** A shell runs one script at a time, so quick scripts, driver loading and the user's command each have their own. */
  readonly shells: Readonly<Record<'quick' | 'drivers' | 'command', GuestShell>>;
  /** The latest output of QEMU and of the kernel's console. */
  console = '';
  private readonly qemu: ChildProcess;
  private readonly ended: Promise<void>;
  private readonly waiting = new Set<(reason: Error) => void>();
  private loss: GuestLost | undefined;

  constructor(private readonly options: GuestOptions) {
    const { launcher = [], env, signal } = options;
    const setpriv = findProgram('setpriv');
    const [program, ...words] = [
      // This kills QEMU when this process dies, even by SIGKILL.
      ...(setpriv ? [setpriv, '--pdeathsig', 'KILL'] : []),
      ...launcher,
      ...needPrograms('qemu-system-x86_64'),
      ...qemuArguments(options),
    ];
    // QEMU is detached so that the terminal's Ctrl-C reaches only this process.
    const stdio = ['ignore', 'pipe', 'pipe', ...PORTS.map(() => 'pipe' as const), 'pipe'] as const;
    const qemu = spawn(program, words, { stdio: [...stdio], env, detached: true });
    this.qemu = qemu;
    const appendToConsole = (text: string): void => {
      this.console = (this.console + text).slice(-MAX_CONSOLE_CHARACTERS);
    };
    const outputs = [qemu.stdout!, qemu.stderr!].map((stream) =>
      stream.setEncoding('utf8').on('data', appendToConsole),
    );
    for (const stream of qemu.stdio) stream?.on('error', () => {});
    signal?.addEventListener('abort', () => void this.stop());
    qemu.on('error', ({ message }) => appendToConsole(message));
    const closed = outputs.map((stream) => new Promise((resolve) => stream.on('close', resolve)));
    const exited = new Promise((resolve) => qemu.on('exit', resolve).on('error', resolve));
    this.ended = Promise.all([exited, ...closed]).then(() => {
      this.loss = new GuestLost(this.describeExit());
      for (const reject of this.waiting) reject(this.loss);
    });
    const shellOn = (port: Port): GuestShell => new GuestShell(this.port(port), this.whileRunning);
    this.shells = { quick: shellOn('first'), drivers: shellOn('second'), command: shellOn('third') };
  }

  port(port: Port): Socket {
    return this.qemu.stdio[FIRST_FD + PORTS.indexOf(port)] as Socket;
  }

  /** Waits for `work`, but rejects with GuestLost if the guest ends first. */
  readonly whileRunning = <T>(work: Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      if (this.loss) reject(this.loss);
      else this.waiting.add(reject);
      void work.then(resolve, reject).finally(() => this.waiting.delete(reject));
    });

  /** Instead of `boot`: waits for the initramfs, saves QEMU's state to `path` and quits. Returns whether it saved. */
  async save(path: string): Promise<boolean> {
    await this.shells.quick.run(':');
    const monitor = this.qemu.stdio[MONITOR_FD] as Socket;
    const part = `${path}.part`;
    const commands = {
      qmp_capabilities: {},
      'migrate-set-capabilities': { capabilities: [{ capability: 'events', state: true }] },
      'migrate-set-parameters': { 'max-bandwidth': 2 ** 40 },
      // QEMU reports success once the pipe has taken the data, even if the disk is full. The rename shows that cat
      // succeeded.
      migrate: { uri: `exec:cat >${quoted(part)} && mv ${quoted(part, path)}` },
    };
    for (const [execute, values] of Object.entries(commands))
      monitor.write(JSON.stringify({ execute, arguments: values }));
    const saved = new Promise<boolean>((resolve) => {
      createInterface(monitor)
        .on('error', () => {})
        .on('line', (line) => {
          if (/"(completed|failed|error)"/.test(line)) resolve(line.includes('"completed"'));
        });
    });
    const completed = await this.whileRunning(saved);
    // `ended` waits for cat too, since cat holds QEMU's standard error open until it has finished.
    monitor.write(JSON.stringify({ execute: 'quit' }));
    await this.ended;
    return completed && this.qemu.exitCode === 0 && existsSync(path);
  }

  async boot(): Promise<void> {
    const { kernel, shares, init = REAPER } = this.options;
    const { quick } = this.shells;
    await quick.run(MAKE_ROOT);
    // The second setsid forks. `&` will not do: a shell started with it ignores Ctrl-C, and so would the user's
    // command.
    const shell = (script: string): string => `setsid setsid sh -c ${quoted(script)}`;
    const first = [
      `${shell('eval "$0"; sh; poweroff -f')} "$0"`,
      'exec </dev/null >/dev/console',
      ...(['second', 'third'] as const).map((port) => shell(`set -- ${deviceOf(port)}; exec sh <>$1 >&0`)),
      init,
    ];
    await quick.replace(`switch_root ${NEW_ROOT} ${APPLETS}/sh -c ${quoted(first.join('\n'))}`);
    await quick.run(setUpRoot(kernel, shares));
  }

  /** Kills QEMU, with no shutdown. */
  async stop(): Promise<void> {
    const { qemu } = this;
    if (qemu.pid && qemu.exitCode === null && qemu.signalCode === null) process.kill(-qemu.pid, 'SIGKILL');
    await this.ended;
  }

  private describeExit(): string {
    const { exitCode, signalCode } = this.qemu;
    const lines = this.console.split(/\r?\n/).filter(Boolean).map(printable);
    const withLines = (title: string, shown: string[]): string =>
      [shown.length > 0 ? `${title}:` : title, ...shown].join('\n');
    if (CRASH.test(this.console)) return withLines("the guest's kernel has crashed", lines);
    if (exitCode === 0) return withLines('the guest was powered off or restarted', lines.slice(-5));
    return withLines(`QEMU has ended with ${signalCode ?? `status ${exitCode}`}`, lines.slice(-10));
  }
}
