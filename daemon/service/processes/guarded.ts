/** Starts a user's program so that neither it nor anything that it starts outlives this process. */
import { type ChildProcess, fork, type SpawnOptions } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { killProgram } from './kill.js';

/** Windows has no process groups and needs no guard: there, a child that is not detached ends with its parent. */
const HAS_GROUPS = process.platform !== 'win32';

export class GuardedProcess {
  readonly child: ChildProcess;
  private readonly marker = `M8HUB_SCRIPT_${randomUUID().replaceAll('-', '')}`;
  private readonly guard = HAS_GROUPS ? startGuard(this.marker) : undefined;
  private killed = false;

  /** `start` must pass its options on to `spawn` or `fork`. `onError` is called if a process cannot be started. */
  constructor(start: (options: SpawnOptions) => ChildProcess, onError: (error: Error) => void) {
    try {
      // In its own process group, the program does not get the terminal's Ctrl-C, and can be killed with its children.
      this.child = start({ env: { ...process.env, [this.marker]: '1' }, detached: HAS_GROUPS, windowsHide: true });
    } catch (error) {
      this.guard?.kill('SIGKILL');
      throw error;
    }
    this.guard?.stdin?.on('error', () => {}).write(String(this.child.pid ?? ''));
    for (const started of [this.child, this.guard]) started?.on('error', onError);
    this.child.on('exit', () => this.kill());
  }

  /** Lets this process exit while the program runs. The guard then kills the program. */
  unref(): void {
    for (const started of [this.child, this.guard]) {
      started?.unref();
      started?.channel?.unref();
      for (const stream of started?.stdio ?? []) (stream as Socket | null)?.unref();
    }
  }

  /** Kills only once, since the program's process id may be reused. */
  kill(): void {
    if (this.killed) return;
    this.killed = true;
    if (this.child.pid) {
      killProgram(this.child.pid, this.marker);
      this.child.kill('SIGKILL');
    }
    if (this.guard?.pid) this.guard.kill('SIGKILL');
  }
}

/** The guard is detached, so that a signal to the daemon's process group does not end it too. */
function startGuard(marker: string): ChildProcess {
  return fork(new URL('./guard-main.js', import.meta.url), [marker], {
    stdio: ['pipe', 'ignore', 'ignore', 'ipc'],
    detached: true,
    // The flags of a program that uses the library, such as --input-type, may keep the guard from starting.
    execArgv: import.meta.url.endsWith('.js') ? [] : process.execArgv,
  });
}
