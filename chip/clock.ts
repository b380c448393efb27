/**
 * The only clock in the machine. The CPU runs at 12 MHz and the bus at 12 Mbit/s, so a cycle is also a bit time.
 * Cycles are counted in doubles, which stay exact for 23 years.
 */

export const CYCLES_PER_US = 12;
export const CYCLES_PER_MS = 12_000;

/** An event that a part schedules for a certain cycle. Each part creates its alarms once, and reuses them. */
export class Alarm {
  /** The cycle at which the alarm rings, or Infinity if it is not set. */
  due = Infinity;
  /** Orders the alarms that are due in the same cycle: the one that was set first rings first. */
  serial = 0;
  /** How many times the alarm has rung, including a call that is still running. */
  rings = 0;

  constructor(
    private readonly clock: Clock,
    readonly ring: () => void,
    /** A quiet alarm changes no RAM and raises no interrupt, so an idle loop can be skipped past it. */
    readonly quiet: boolean,
  ) {}

  get isSet(): boolean {
    return this.due !== Infinity;
  }

  at(cycle: number): void {
    this.cancel();
    this.due = Math.max(cycle, this.clock.now);
    this.serial = ++this.clock.alarmsSet;
    this.clock.insert(this);
  }

  after(cycles: number): void {
    this.at(this.clock.now + cycles);
  }

  cancel(): void {
    if (this.isSet) this.clock.remove(this);
    this.due = Infinity;
  }
}

export class Clock {
  now = 0;
  /** The cycle up to which the CPU may run before anything else happens. Setting an earlier alarm lowers it. */
  horizon = 0;
  /** The number of times that any alarm has been set. */
  alarmsSet = 0;
  private limit = 0;
  /** The alarms that are set. The next to ring is last. */
  private readonly queue: Alarm[] = [];

  get pending(): readonly Alarm[] {
    return this.queue;
  }

  /** The cycle of the nearest alarm, or Infinity. */
  get nextDue(): number {
    return this.queue.at(-1)?.due ?? Infinity;
  }

  /** The cycle up to which an idle loop may be skipped: the first alarm that is not quiet, or the end of the run. */
  get idleHorizon(): number {
    const { queue } = this;
    let index = queue.length - 1;
    while (index >= 0 && queue[index].quiet) index--;
    return index < 0 ? this.limit : Math.min(this.limit, queue[index].due);
  }

  alarm(ring: () => void, { quiet = false } = {}): Alarm {
    return new Alarm(this, ring, quiet);
  }

  /** Moves the horizon out to the nearest alarm, or to `limit` if that comes first. */
  lookAhead(limit: number): void {
    const { queue } = this;
    this.limit = limit;
    this.horizon = queue.length > 0 ? Math.min(limit, queue[queue.length - 1].due) : limit;
  }

  /** Advances to the horizon, and rings one alarm that is due there. Returns false if there was none. */
  advance(): boolean {
    const { queue } = this;
    this.now = this.horizon;
    if (queue.length === 0 || queue[queue.length - 1].due > this.now) return false;
    const alarm = queue.pop()!;
    alarm.due = Infinity;
    alarm.rings++;
    alarm.ring();
    return true;
  }

  insert(alarm: Alarm): void {
    const { queue } = this;
    let index = queue.length;
    for (; index > 0 && ringsBefore(queue[index - 1], alarm); index--) queue[index] = queue[index - 1];
    queue[index] = alarm;
    this.horizon = Math.min(this.horizon, alarm.due);
  }

  remove(alarm: Alarm): void {
    this.queue.splice(this.queue.indexOf(alarm), 1);
  }
}

function ringsBefore(one: Alarm, other: Alarm): boolean {
  return one.due < other.due || (one.due === other.due && one.serial < other.serial);
}
