/** The life of a test's daemon or guest: the calls that are under way, the errors of its scripts, and its end. */
import { UserError } from '../../../common/errors.js';
import { Background } from './background.js';

/** After a call, the process is kept alive this long, so that a test can await what its own device does next. */
const LINGER_MS = 3000;
const MAX_TIMER_MS = 2 ** 31 - 1;

interface Call {
  readonly promise: Promise<unknown>;
  readonly cancel: AbortController;
}

export class Session {
  private readonly stopping = new AbortController();
  private readonly calls = new Set<Call>();
  private readonly cleanUps: (() => Promise<unknown>)[] = [];
  private readonly keepAlive = setInterval(() => {}, MAX_TIMER_MS);
  // If `stop` rejects here, the unhandled rejection fails the process, which is all that is left to be told.
  private readonly background = new Background(() => void this.stop());
  private lingering: NodeJS.Timeout | undefined;
  private stopped: Promise<void> | undefined;
  /** The first error of a script that no call has rejected with yet. */
  private unreported: { error: unknown } | undefined;

  /** Aborts when the session ends. */
  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  /** Adds a step to the session's end. The steps run in the reverse order. */
  defer(cleanUp: () => Promise<unknown>): void {
    this.cleanUps.push(cleanUp);
  }

  /** Ends the session after this time. Calls then reject with an error that says so. */
  limitTo(timeoutMs: number): void {
    const timedOut = new UserError(`timed out after ${timeoutMs / 1000} s`);
    const timer = setTimeout(() => void this.end(timedOut), timeoutMs).unref();
    this.signal.addEventListener('abort', () => clearTimeout(timer));
  }

  /** Rejects the calls that are under way with a script's error, or else the next call. */
  readonly report = (error: unknown): void => {
    if (this.calls.size === 0) this.unreported ??= { error };
    for (const call of this.calls) this.cancel(call, error);
  };

  /** Runs one call of the test. The signal aborts if the call is rejected before `work` is done. */
  call<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const cancel = new AbortController();
    const run = async (): Promise<T> => {
      this.throwUnreported();
      this.signal.throwIfAborted();
      return this.background.run(() => work(cancel.signal));
    };
    const promise = new Promise<T>((resolve, reject) => {
      cancel.signal.addEventListener('abort', () => reject(cancel.signal.reason as Error));
      void run()
        .finally(() => this.finish(call))
        .then(resolve, reject);
    });
    const call = { promise, cancel };
    this.calls.add(call);
    this.keepAlive.ref();
    return promise;
  }

  /** Rejects, once all has ended, if a script has thrown and no call has reported that. */
  async stop(): Promise<void> {
    // A test may leave a command running and never await it, so this rejection does not count as unhandled.
    for (const { promise } of this.calls) promise.catch(() => {});
    await this.end(new UserError('stop() has been called'));
    this.throwUnreported();
  }

  private end(reason: Error): Promise<void> {
    this.stopped ??= (async () => {
      this.stopping.abort(reason);
      for (const call of this.calls) this.cancel(call, reason);
      clearTimeout(this.lingering);
      this.keepAlive.ref();
      try {
        for (let step = this.cleanUps.pop(); step; step = this.cleanUps.pop()) await step();
      } finally {
        clearInterval(this.keepAlive);
        this.background.close();
      }
    })();
    return this.stopped;
  }

  private cancel(call: Call, reason: unknown): void {
    call.cancel.abort(reason);
    this.finish(call);
  }

  private finish(call: Call): void {
    if (!this.calls.delete(call) || this.signal.aborted) return;
    clearTimeout(this.lingering);
    this.lingering = setTimeout(() => {
      if (this.calls.size === 0) this.keepAlive.unref();
    }, LINGER_MS).unref();
  }

  private throwUnreported(): void {
    const { unreported } = this;
    this.unreported = undefined;
    if (unreported) throw unreported.error;
  }
}

/** Runs `start` as the first call of a new session. If that rejects, nothing is left running. */
export async function startSession<T>(
  timeoutMs: number | undefined,
  start: (session: Session) => Promise<T>,
): Promise<T> {
  const session = new Session();
  if (timeoutMs !== undefined) session.limitTo(timeoutMs);
  try {
    return await session.call(() => start(session));
  } catch (error) {
    await session.stop().catch(() => {});
    throw error;
  }
}
