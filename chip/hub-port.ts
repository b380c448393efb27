/** One downstream port: the state of its lines, and its bit in each of the hub's registers. */
import type { Alarm, Clock } from './clock.js';
import type { Readings } from './doubts.js';
import { type Line, lineJ, lineK } from './line.js';

/** A connect is detected after more than 2.5 us without SE0, and a disconnect after 2 to 2.5 us of SE0. */
const CONNECT_CYCLES = 31;
const DISCONNECT_CYCLES = 27;

/** What the port drives for each value of its field in the port control register. */
const FORCES: readonly (Line | undefined)[] = [undefined, 'D+', 'D-', 'SE0'];
const ForceLow = { D_PLUS: 2, D_MINUS: 1 } as const;

export class HubPort {
  connected = false;
  enabled = false;
  lowSpeed = false;
  suspended = false;
  resumed = false;
  /** Whether D+ was above D- when the lines were last not at SE0. */
  dataHigh = false;
  /** This port's two bits in the port control register, and in the force-low register. */
  control = 0;
  forceLow = 0;
  /** The line state that the device drives. An empty port is at SE0. */
  device: Line = 'SE0';
  line: Line = 'SE0';
  private readonly detector: Alarm;

  constructor(
    clock: Clock,
    private readonly readings: Readings,
    connectChanged: () => void,
  ) {
    this.detector = clock.alarm(() => {
      this.connected = !this.connected;
      if (!this.connected) this.suspended = this.resumed = false;
      // A disconnect also disables the port (Q15 in docs/chip.md).
      this.enabled &&= this.connected || readings['unplug-keeps-enable'];
      if (!this.forced) connectChanged();
    });
  }

  get se0(): boolean {
    return this.line === 'SE0';
  }

  get forced(): boolean {
    return this.control !== 0 || this.forceLow !== 0;
  }

  /** Whether the repeater connects this port to the upstream port. */
  get repeating(): boolean {
    return this.enabled && !this.suspended && !this.forced;
  }

  /** Whether the device is driving K, judged by the speed that firmware has set. */
  get deviceSignals(): boolean {
    return this.enabled && !this.forced && this.device === lineK(this.lowSpeed);
  }

  /** Whether the device would count as babbling if the frame ended now. */
  get babbling(): boolean {
    return this.repeating && this.device !== lineJ(this.lowSpeed);
  }

  /** A bus reset clears all but the port control register. */
  busReset(): void {
    this.connected = this.enabled = this.lowSpeed = this.suspended = this.resumed = this.dataHigh = false;
    this.forceLow = 0;
    this.detector.cancel();
  }

  /** Recomputes the line state. A forced port does not detect connects, and force-low overrides port control (Q16). */
  settle(upstreamResumes: boolean): void {
    const drivesK = this.resumed || (upstreamResumes && this.repeating);
    const line = FORCES[this.control] ?? (drivesK && this.device !== 'SE0' ? lineK(this.lowSpeed) : this.device);
    const forceLow = this.control !== 0 && this.readings['control-beats-force-low'] ? 0 : this.forceLow;
    this.line = forceLow & (line === 'D+' ? ForceLow.D_PLUS : ForceLow.D_MINUS) ? 'SE0' : line;
    if (!this.se0) this.dataHigh = this.line === 'D+';
    const frozen = this.forced && !this.readings['forced-port-sensed'];
    if (frozen || this.connected === !this.se0) this.detector.cancel();
    else if (!this.detector.isSet) this.detector.after(this.se0 ? DISCONNECT_CYCLES : CONNECT_CYCLES);
  }
}
