/**
 * Runs a user's script in a process of its own. A thread would not do: it shares the daemon's memory and standard
 * output, and cannot be stopped while it waits in a system call.
 */
import { type ChildProcess, fork } from 'node:child_process';
import type { Log } from '../../../common/log.js';
import { messageOf, UserError } from '../../../common/errors.js';
import type { ScriptSource } from '../../base/source.js';
import { Bridge } from '../../runtime/bridge.js';
import { GuardedProcess } from '../processes/guarded.js';
import { logLines, MAX_LINE_LENGTH } from '../processes/log-lines.js';
import type { ScriptOwner, ScriptRunner } from './local-script.js';
import type { FromScript, ToScript } from './script-messages.js';

const CHECK_MS = 1000;
/**
 * Limits are counted in checks and not in time, so that a daemon that was paused does not take its scripts for hung.
 */
const HUNG_CHECKS = 5;
const LOADING_CHECKS = 30;
/** A script inherits Node's flags, unless they are for a program that was given as text, since it is a file. */
const NODE_FLAGS = process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : process.execArgv;

type Acted = Extract<FromScript, { type: 'acted' }>;

export class ScriptProcess implements ScriptRunner {
  private readonly guarded: GuardedProcess;
  private readonly child: ChildProcess;
  private readonly bridge = new Bridge((message) => this.send(message));
  private readonly checking = setInterval(() => this.check(), CHECK_MS);
  /** The actions that are under way, by their ids. Each has a control connection or a caller that waits for it. */
  private readonly acting = new Map<number, (outcome: Omit<Acted, 'type' | 'id'>) => void>();
  private lastActionId = 0;
  private missedChecks = 0;
  private isLoaded = false;
  private stopped = false;
  private failureReason: string | undefined;

  constructor(
    { path, query = '' }: ScriptSource,
    log: Log,
    private readonly owner: ScriptOwner,
  ) {
    const main = new URL('./script-main.js', import.meta.url);
    this.guarded = new GuardedProcess(
      (options) =>
        fork(main, [path, query], {
          ...options,
          execArgv: NODE_FLAGS,
          serialization: 'advanced',
          stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
        }),
      (error) => this.fail(`it cannot be started: ${messageOf(error)}`),
    );
    this.child = this.guarded.child;
    this.child.on('message', (message: FromScript) => this.receive(message));
    // The last message may be read after `exit`. `close` comes later, once every process that shares the output has
    // gone.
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
    this.guarded.kill();
    this.bridge.close();
    for (const finish of this.acting.values()) finish({ error: 'the script ended before the action did' });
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
