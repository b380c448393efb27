/** The upstream port's lines: what the host and the chip drive, bus activity, and the detection of a bus reset. */
import { type Alarm, type Clock, CYCLES_PER_MS, CYCLES_PER_US } from './clock.js';
import type { Line } from './line.js';
import { Signal } from '../common/signal.js';

/** The real chip recognises a bus reset after 12 to 16 us of SE0. */
const BUS_RESET_CYCLES = 14 * CYCLES_PER_US;
/** USB 1.1 lets a hub signal resume for 1 to 15 ms (7.1.7.5). The host takes over within 1 ms. */
const RESUME_CYCLES = 10 * CYCLES_PER_MS;

/** The bits of the USB status and control register that belong to the lines. */
const Bit = { D_PLUS: 0x20, D_MINUS: 0x10, BUS_ACTIVITY: 0x08, FORCE: 0x07 } as const;

/** For each value of the force field, the line state, given the state that the host and the pull-up would produce. */
const FORCES: readonly ((outside: Line) => Line)[] = [
  /* 000 the SIE drives    */ (outside) => outside,
  /* 001 J                 */ () => 'D+',
  /* 010 K                 */ () => 'D-',
  /* 011 both low          */ () => 'SE0',
  /* 100 both low          */ () => 'SE0',
  /* 101 D+ floats, D- low */ (outside) => (outside === 'D+' ? 'D+' : 'SE0'),
  /* 110 D+ low, D- floats */ (outside) => (outside === 'D-' ? 'D-' : 'SE0'),
  /* 111 both float        */ (outside) => outside,
];

export class Upstream {
  line: Line = 'D+';
  /** `line` has changed. */
  readonly changed = new Signal();
  /** A packet has passed, or the lines have left idle. */
  readonly activity = new Signal();
  /** SE0 has lasted long enough to be a bus reset. */
  readonly resetBegan = new Signal();
  readonly resetEnded = new Signal();
  private host: Line = 'D+';
  private force = 0;
  private sawActivity = false;
  private inReset = false;
  private readonly resetDetector: Alarm;
  private readonly resumeEnd: Alarm;

  constructor(clock: Clock) {
    this.resumeEnd = clock.alarm(() => this.settle());
    this.resetDetector = clock.alarm(() => {
      this.inReset = true;
      this.resetBegan.emit();
    });
  }

  get idle(): boolean {
    return this.line === 'D+';
  }

  /** Whether packets can pass, because neither the host nor firmware is holding the lines. */
  get open(): boolean {
    return this.force === 0 && this.idle;
  }

  get status(): number {
    const levels = { 'D+': Bit.D_PLUS, 'D-': Bit.D_MINUS, SE0: 0 }[this.line];
    return levels | (this.sawActivity ? Bit.BUS_ACTIVITY : 0) | this.force;
  }

  control(value: number): void {
    this.force = value & Bit.FORCE;
    if (!(value & Bit.BUS_ACTIVITY)) this.sawActivity = false;
    this.settle();
  }

  reset(): void {
    this.resumeEnd.cancel();
    this.control(0);
  }

  /** The host holds the lines at SE0 for a reset or at K for a resume, and lets them go back to J. */
  drive(line: Line): void {
    this.host = line;
    this.settle();
  }

  /** Notes a packet from the host, whatever its address. */
  packet(): void {
    this.sawActivity = true;
    this.activity.emit();
  }

  /** The hub's hardware signals resume to the host. */
  signalResume(): void {
    if (!this.resumeEnd.isSet) this.resumeEnd.after(RESUME_CYCLES);
    this.settle();
  }

  private settle(): void {
    const before = this.line;
    this.line = FORCES[this.force](this.resumeEnd.isSet && this.host === 'D+' ? 'D-' : this.host);
    if (!this.idle) this.packet();
    if (this.line === before) return;
    if (this.line === 'SE0') this.resetDetector.after(BUS_RESET_CYCLES);
    else this.resetDetector.cancel();
    if (this.inReset) {
      this.inReset = false;
      this.resetEnded.emit();
    }
    this.changed.emit();
  }
}
