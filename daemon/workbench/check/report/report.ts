/** The result of a conformance check. It is plain data, and `m8hub check --json` prints it unchanged. */

/** An address in PROM. The other fields are present if the firmware was assembled from source. */
export interface Place {
  readonly address: number;
  /** The nearest label and the offset from it, as in `set_address+4`. */
  readonly label?: string;
  readonly file?: string;
  readonly line?: number;
}

/** The random steps with which the exploration reached a finding. */
export interface Sequence {
  readonly seed: number;
  /** Counted from 1. */
  readonly round: number;
  /** The steps start from a configured device. A hub's ports start powered and empty. */
  readonly steps: readonly string[];
}

export interface Finding {
  readonly severity: 'failure' | 'warning';
  /** What the host was doing. */
  readonly when: string;
  readonly expected: string;
  readonly seen: string;
  /** The code or data that most likely caused the finding. */
  readonly place: Place;
  /** How `place` relates to the finding, as in "the last write to the pins". */
  readonly clue: string;
  /** The last few branches that led to `place`, oldest first. */
  readonly branches: readonly { readonly from: Place; readonly to: Place }[];
  /** Present only if the exploration made the finding. */
  readonly sequence?: Sequence;
}

export interface RuleResult {
  /** The rule's id, which never changes. */
  readonly rule: string;
  /** The section of USB 1.1 that states the rule, or `datasheet`. */
  readonly section: string;
  readonly title: string;
  /** The device on the upstream port, or the function that a compound device has behind its hub. */
  readonly subject: 'device' | 'function';
  /** A rule is blocked when another rule's failure prevents it from being tested. */
  readonly outcome: 'passed' | 'warned' | 'failed' | 'inapplicable' | 'blocked';
  /** Why the rule is inapplicable or blocked. */
  readonly reason?: string;
  readonly findings: readonly Finding[];
}

/** How close the firmware came to the chip's limits. Depths and times are the worst of the whole check. */
export interface Margins {
  readonly programStackBytes: number;
  readonly dataStackBytes: number;
  /** The longest time between two writes to the watchdog. The chip resets at 8192. */
  readonly watchdogGapUs: number;
  /** The longest time from an enabled interrupt's event to the start of its handler. */
  readonly interruptLatencyUs: number;
  /** The interrupt that had that latency. Absent if no interrupt had to wait. */
  readonly slowestInterrupt?: string;
  readonly instructionsReached: number;
  /** The number of instructions that either ran or are reachable from the interrupt vectors. */
  readonly instructions: number;
}

export interface Report {
  /** The firmware's name. */
  readonly firmware: string;
  /** Whether no rule failed. Warnings do not count. */
  readonly passed: boolean;
  readonly results: readonly RuleResult[];
  readonly margins: Margins;
}
