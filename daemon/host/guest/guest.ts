/** A Linux under QEMU that sees this machine's files. It runs only BusyBox of its own, and takes orders from here. */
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

const CONSOLE_CHARACTERS = 65_536;
const CRASH = /Kernel panic|Oops|BUG[: ]/;
/** While it waits for its own child, a shell also reaps the orphans that come to process 1. */
const REAPER = 'while :; do sleep 86400; done';

export interface GuestOptions extends Hardware {
  /** Pulls the plug. */
  readonly signal?: AbortSignal;
  /** The script that process 1 ends in. */
  readonly init?: string;
  /** A command that runs QEMU's, which follows it. */
  readonly launcher?: readonly string[];
  readonly env?: NodeJS.ProcessEnv;
}

/** The guest has gone without being told to. */
export class GuestLost extends UserError {}

/** Throws unless this machine has what every guest needs. */
export function checkMachine(): void {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new UserError("a guest runs this machine's own programs, and so needs Linux on x86-64");
  }
  needPrograms('qemu-system-x86_64', 'busybox', 'modprobe', 'depmod');
}

export class Guest {
  /** Each runs one script at a time, so there is one for quick scripts, one for drivers and one for the command. */
  readonly shells: Readonly<Record<'quick' | 'drivers' | 'command', GuestShell>>;
  /** The end of what QEMU and the kernel's console have printed. */
  console = '';
  private readonly qemu: ChildProcess;
  private readonly ended: Promise<void>;
  private readonly waiting = new Set<(reason: Error) => void>();
  private loss: GuestLost | undefined;

  constructor(private readonly options: GuestOptions) {
    const { launcher = [], env, signal } = options;
    const setpriv = findProgram('setpriv');
    const [program, ...words] = [
      // Not even SIGKILL to this process leaves the guest running.
      ...(setpriv ? [setpriv, '--pdeathsig', 'KILL'] : []),
      ...launcher,
      ...needPrograms('qemu-system-x86_64'),
      ...qemuArguments(options),
    ];
    // Detached, it hears nothing of the terminal's Ctrl-C, which is for this process to act on.
    const stdio = ['ignore', 'pipe', 'pipe', ...PORTS.map(() => 'pipe' as const), 'pipe'] as const;
    const qemu = (this.qemu = spawn(program, words, { stdio: [...stdio], env, detached: true }));
    const note = (text: string): void => void (this.console = (this.console + text).slice(-CONSOLE_CHARACTERS));
    const outputs = [qemu.stdout!, qemu.stderr!].map((stream) => stream.setEncoding('utf8').on('data', note));
    for (const stream of qemu.stdio) stream?.on('error', () => {});
    signal?.addEventListener('abort', () => void this.stop());
    qemu.on('error', ({ message }) => note(message));
    const closed = outputs.map((stream) => new Promise((resolve) => stream.on('close', resolve)));
    const exited = new Promise((resolve) => qemu.on('exit', resolve).on('error', resolve));
    this.ended = Promise.all([exited, ...closed]).then(() => {
      this.loss = new GuestLost(this.lastWords());
      for (const reject of this.waiting) reject(this.loss);
    });
    const shellOn = (port: Port): GuestShell => new GuestShell(this.port(port), this.during);
    this.shells = { quick: shellOn('first'), drivers: shellOn('second'), command: shellOn('third') };
  }

  port(port: Port): Socket {
    return this.qemu.stdio[FIRST_FD + PORTS.indexOf(port)] as Socket;
  }

  /** Waits for something that the guest must stay up for. */
  readonly during = <T>(work: Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      if (this.loss) reject(this.loss);
      else this.waiting.add(reject);
      void work.then(resolve, reject).finally(() => this.waiting.delete(reject));
    });

  /** In place of `boot`: waits for the initramfs, and has QEMU save the PC. Gives whether the file is whole. */
  async save(path: string): Promise<boolean> {
    await this.shells.quick.run(':');
    const monitor = this.qemu.stdio[MONITOR_FD] as Socket;
    const part = `${path}.part`;
    const orders = {
      qmp_capabilities: {},
      'migrate-set-capabilities': { capabilities: [{ capability: 'events', state: true }] },
      'migrate-set-parameters': { 'max-bandwidth': 2 ** 40 },
      // QEMU has completed once the pipe has taken all, even if cat then finds the disk full.
      migrate: { uri: `exec:cat >${quoted(part)} && mv ${quoted(part, path)}` },
    };
    for (const [execute, values] of Object.entries(orders))
      monitor.write(JSON.stringify({ execute, arguments: values }));
    const saved = new Promise<boolean>((resolve) => {
      createInterface(monitor)
        .on('error', () => {})
        .on('line', (line) => {
          if (/"(completed|failed|error)"/.test(line)) resolve(line.includes('"completed"'));
        });
    });
    const completed = await this.during(saved);
    // cat holds QEMU's standard error open until it has written all.
    monitor.write(JSON.stringify({ execute: 'quit' }));
    await this.ended;
    return completed && this.qemu.exitCode === 0 && existsSync(path);
  }

  async boot(): Promise<void> {
    const { kernel, shares, init = REAPER } = this.options;
    const { quick } = this.shells;
    await quick.run(MAKE_ROOT);
    // The second setsid forks. What `&` starts would ignore Ctrl-C, and so would the user's command.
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

  /** Pulls the plug. */
  async stop(): Promise<void> {
    const { qemu } = this;
    if (qemu.pid && qemu.exitCode === null && qemu.signalCode === null) process.kill(-qemu.pid, 'SIGKILL');
    await this.ended;
  }

  private lastWords(): string {
    const { exitCode, signalCode } = this.qemu;
    const lines = this.console.split(/\r?\n/).filter(Boolean).map(printable);
    const [title, shown] = CRASH.test(this.console)
      ? ["the guest's kernel has crashed", lines]
      : exitCode === 0
        ? ['the guest was powered off or restarted', lines.slice(-5)]
        : [`QEMU has ended with ${signalCode ?? `status ${exitCode}`}`, lines.slice(-10)];
    return [shown.length > 0 ? `${title}:` : title, ...shown].join('\n');
  }
}
