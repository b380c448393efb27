/** Decides which of a thread's machines run, when the next one starts, and how long the thread sleeps. */

/**
 * A machine that starts makes far more work than one that runs, above all while V8 has yet to compile the emulator. So
 * the next one starts once the thread has slept this long since the last, or after the longest wait if it is too busy.
 */
const REST_MS = 8;
const LONGEST_WAIT_MS = 200;

/** A machine in a thread. */
export interface Tenant {
  /** Whether it has been stopped, or has crashed. */
  readonly ended: boolean;
  /** Gives it a turn if it needs one, and returns when it needs the next. The first turn starts it. */
  attend(nowMs: number): number;
  close(): void;
}

export class Turns {
  private readonly waiting = new Set<Tenant>();
  private readonly running = new Set<Tenant>();
  private lastStartMs = -Infinity;
  /** How much longer the thread is to sleep before it starts another machine. */
  private restLeftMs = 0;
  private wakeMs = Infinity;

  constructor(private readonly nowMs: () => number) {}

  /** Machines start in the order in which they were added. */
  add(tenant: Tenant): void {
    this.waiting.add(tenant);
  }

  /** Closes the machines that have ended, whether they had started or not. Returns whether there were any. */
  closeEnded(): boolean {
    let found = false;
    for (const tenants of [this.waiting, this.running]) {
      for (const tenant of tenants) {
        if (!tenant.ended) continue;
        tenants.delete(tenant);
        tenant.close();
        found = true;
      }
    }
    return found;
  }

  /** Starts the next machine if it is time for that, and attends to each that runs. */
  runRound(): void {
    const nowMs = this.nowMs();
    if (this.waiting.size > 0 && (this.restLeftMs <= 0 || nowMs >= this.lastStartMs + LONGEST_WAIT_MS)) {
      const [next] = this.waiting;
      this.waiting.delete(next);
      this.running.add(next);
      this.lastStartMs = nowMs;
      this.restLeftMs = REST_MS;
    }
    this.wakeMs = Infinity;
    for (const tenant of this.running) this.wakeMs = Math.min(this.wakeMs, tenant.attend(nowMs));
  }

  /** Sleeps until the next round is due. `wait` may return early. */
  sleep(wait: (timeoutMs: number) => void): void {
    const startMs = this.nowMs();
    const timeoutMs = Math.max(0, Math.min(this.wakeMs - startMs, this.waiting.size > 0 ? this.restLeftMs : Infinity));
    wait(timeoutMs);
    // Time past the timeout is no rest: the thread was waiting for a processor.
    this.restLeftMs -= Math.min(this.nowMs() - startMs, timeoutMs);
  }
}
