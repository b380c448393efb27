/**
 * Runs a user's script in a process of its own. A thread would not do: it shares the daemon's memory and standard
 * output, and cannot be stopped while it waits in a system call.
 */
import { type ChildProcess, fork, type ForkOptions, type SpawnOptions } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import type { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../../common/log.js';
import { messageOf, UserError } from '../../../common/errors.js';
import type { ScriptSource } from '../../base/source.js';
import { Bridge } from '../../runtime/bridge.js';
import type { ScriptOwner, ScriptRunner } from './local-script.js';
import { killScript } from './script-kill.js';
import type { FromScript, ToScript } from './script-messages.js';

const CHECK_MS = 1000;
/**
 * Limits are counted in checks and not in time, so that a daemon that was paused does not take its scripts for hung.
 */
const HUNG_CHECKS = 5;
const LOADING_CHECKS = 30;
const MAX_LINE_LENGTH = 1000;
/** The pause after each read of a script's output, so that a flood of it costs the daemon little. */
const READ_PAUSE_MS = 50;
/** Windows has no process groups and needs no guard: there, a child that is not detached ends with its parent. */
const HAS_GROUPS = process.platform !== 'win32';

type Acted = Extract<FromScript, { type: 'acted' }>;

export class ScriptProcess implements ScriptRunner {
  private readonly marker = `M8HUB_SCRIPT_${randomUUID().replaceAll('-', '')}`;
  private readonly guard = HAS_GROUPS ? startGuard(this.marker) : undefined;
  private readonly child: ChildProcess;
  private readonly bridge = new Bridge((message) => this.send(message));
  private readonly checking = setInterval(() => this.check(), CHECK_MS);
  /** The actions that are under way, by their ids. Each has a control connection or a caller that waits for it. */
  private readonly acting = new Map<number, (outcome: Omit<Acted, 'type' | 'id'>) => void>();
  private lastActionId = 0;
  private missedChecks = 0;
  private isLoaded = false;
  private stopped = false;
  private killed = false;
  private failureReason: string | undefined;

  constructor(
    { path, query = '' }: ScriptSource,
    log: Log,
    private readonly owner: ScriptOwner,
  ) {
    // In its own process group, the script does not get the terminal's Ctrl-C, and can be killed with its children.
    const options: ForkOptions & SpawnOptions = {
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      env: { ...process.env, [this.marker]: '1' },
      detached: HAS_GROUPS,
      windowsHide: true,
    };
    this.child = fork(new URL('./script-main.js', import.meta.url), [path, query], options);
    this.guard?.stdin?.on('error', () => {}).write(String(this.child.pid ?? ''));
    for (const started of [this.child, this.guard]) {
      started?.on('error', (error) => this.fail(`it cannot be started: ${messageOf(error)}`));
    }
    this.child.on('message', (message: FromScript) => this.receive(message));
    // The last message may be read after `exit`. `close` comes later, once every process that shares the output has
    // gone.
    this.child.on('exit', () => this.kill());
    this.child.on('close', (status, signal) =>
      this.fail(this.failureReason ?? `it ended with ${signal ?? `status ${status}`}`),
    );
    void logLines(this.child.stdout, (line) => log.info(line));
    void logLines(this.child.stderr, (line) => log.error(line));
  }

  async act(name: string, parameters: readonly unknown[]): Promise<unknown> {
    const id = ++this.lastActionId;
    this.send({ type: 'act', id, name, parameters });
    const { json, error } = await new Promise<Omit<Acted, 'type' | 'id'>>((resolve) => this.acting.set(id, resolve));
    this.acting.delete(id);
    if (error !== undefined) throw new UserError(error);
    return json === undefined ? undefined : JSON.parse(json);
  }

  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    clearInterval(this.checking);
    this.kill();
    this.bridge.close();
    for (const finish of this.acting.values()) finish({ error: 'the script ended before the action did' });
  }

  /** Kills only once, since the script's process id may be reused. */
  private kill(): void {
    if (this.killed) return;
    this.killed = true;
    if (this.child.pid) {
      killScript(this.child.pid, this.marker);
      this.child.kill('SIGKILL');
    }
    if (this.guard?.pid) this.guard.kill('SIGKILL');
  }

  private fail(reason: string): void {
    if (this.stopped) return;
    this.stop();
    this.owner.failed(reason);
  }

  private send(message: ToScript): void {
    // A send that fails is followed by `close`, which knows the reason.
    if (!this.stopped) this.child.send(message, () => {});
  }

  private receive(message: FromScript): void {
    if (this.stopped) return;
    this.missedChecks = 0;
    switch (message.type) {
      case 'ping':
        return;
      case 'replace':
        this.isLoaded = true;
        return this.owner.replace(message.offer && { ...message.offer, ...this.bridge.use(message.offer.device) });
      case 'wake':
        return this.owner.wake();
      case 'warn':
        return this.owner.warn(message.message);
      case 'acted':
        return this.acting.get(message.id)?.(message);
      case 'failing':
        this.failureReason = message.reason.split('\n')[0].slice(0, MAX_LINE_LENGTH);
        return;
      default:
        return this.bridge.receive(message);
    }
  }

  private check(): void {
    const limit = this.isLoaded ? HUNG_CHECKS : LOADING_CHECKS;
    if (this.missedChecks++ >= limit) {
      this.fail(
        this.failureReason ?? `it ${this.isLoaded ? 'hung for' : 'did not load in'} ${(limit * CHECK_MS) / 1000} s`,
      );
    } else if (this.isLoaded) this.send({ type: 'ping' });
  }
}

/** The guard is detached, so that a signal to the daemon's process group does not end it too. */
function startGuard(marker: string): ChildProcess {
  return fork(new URL('./script-guard.js', import.meta.url), [marker], {
    stdio: ['pipe', 'ignore', 'ignore', 'ipc'],
    detached: true,
  });
}

async function logLines(output: Readable | null, write: (line: string) => void): Promise<void> {
  let rest = '';
  try {
    for await (const text of output?.setEncoding('utf8') ?? []) {
      const lines = `${rest}${text as string}`.split(/\r?\n/).map((line) => line.slice(0, MAX_LINE_LENGTH));
      rest = lines.pop()!;
      lines.filter(Boolean).forEach(write);
      await delay(READ_PAUSE_MS);
    }
  } catch {
    // The process has gone, which is reported elsewhere.
  }
  if (rest) write(rest);
}
