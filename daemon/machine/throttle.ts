/**
 * Limits how often diagnostics are reported, since a firmware bug in a loop raises a million a second. Each group of
 * reports has its own period, in which the throttle admits a limited number of distinct keys and counts the rest.
 */
interface Period {
  readonly end: number;
  readonly admitted: Set<string>;
  suppressed: number;
}

export class Throttle {
  private readonly periods = new Map<string | number, Period>();

  constructor(
    private readonly maxKeys: number,
    /** In the same unit as the times that are given to `admit`. */
    private readonly periodLength = Infinity,
  ) {}

  /**
   * Returns undefined if the report is to be suppressed. Otherwise returns how many suppressed reports to mention with
   * it: the first report of a period carries the count of the period before.
   */
  admit(group: string | number, key = '', now = 0): number | undefined {
    const period = this.periods.get(group);
    if (!period || now >= period.end) {
      this.periods.set(group, { end: now + this.periodLength, admitted: new Set([key]), suppressed: 0 });
      return period?.suppressed ?? 0;
    }
    if (period.admitted.size >= this.maxKeys || period.admitted.has(key)) {
      period.suppressed++;
      return undefined;
    }
    period.admitted.add(key);
    return 0;
  }

  /** Adds reports that an earlier throttle has suppressed to the group's count. */
  addSuppressed(group: string | number, count: number): void {
    const period = this.periods.get(group);
    if (period) period.suppressed += count;
  }
}
