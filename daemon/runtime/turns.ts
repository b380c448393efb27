/** Decides which of a thread's machines run, when the next one starts, and how long the thread sleeps. */

/**
 * Starting a machine takes far more work than running one, above all before V8 has compiled the emulator. So the next
 * machine starts once the thread has slept for `REST_MS`, or after `MAX_WAIT_MS` if the thread is too busy to sleep.
 */
const REST_MS = 8;
const MAX_WAIT_MS = 200;

/** A machine in a thread. */
export interface ScheduledMachine {
  /** Whether the machine has been stopped, or has crashed. */
  readonly ended: boolean;
  /** Gives the machine a turn if it needs one, and returns the time of its next. The first turn starts the machine. */
  attend(nowMs: number): number;
  close(): void;
}

export class Turns {
  private readonly waiting = new Set<ScheduledMachine>();
  private readonly running = new Set<ScheduledMachine>();
  private lastStartMs = -Infinity;
  /** How much longer the thread is to sleep before it starts another machine. */
  private restLeftMs = 0;
  private wakeMs = Infinity;

  constructor(private readonly nowMs: () => number) {}

  /** Machines start in the order in which they were added. */
  add(machine: ScheduledMachine): void {
    this.waiting.add(machine);
  }

  /** Closes the machines that have ended, whether they had started or not. Returns whether there were any. */
  closeEnded(): boolean {
    let found = false;
    for (const machines of [this.waiting, this.running]) {
      for (const machine of machines) {
        if (!machine.ended) continue;
        machines.delete(machine);
        machine.close();
        found = true;
      }
    }
    return found;
  }

  /** Starts the next machine if that is due, and gives each running machine the chance of a turn. */
  runRound(): void {
    const nowMs = this.nowMs();
    if (this.waiting.size > 0 && (this.restLeftMs <= 0 || nowMs >= this.lastStartMs + MAX_WAIT_MS)) {
      const [next] = this.waiting;
      this.waiting.delete(next);
      this.running.add(next);
      this.lastStartMs = nowMs;
      this.restLeftMs = REST_MS;
    }
    this.wakeMs = Infinity;
    for (const machine of this.running) this.wakeMs = Math.min(this.wakeMs, machine.attend(nowMs));
  }

  /** Sleeps until the next round is due. `wait` may return early. */
  sleep(wait: (timeoutMs: number) => void): void {
    const startMs = this.nowMs();
    const timeoutMs = Math.max(0, Math.min(this.wakeMs - startMs, this.waiting.size > 0 ? this.restLeftMs : Infinity));
    wait(timeoutMs);
    // Time past the timeout does not count as rest, because the thread was waiting for a processor.
    this.restLeftMs -= Math.min(this.nowMs() - startMs, timeoutMs);
  }
}
