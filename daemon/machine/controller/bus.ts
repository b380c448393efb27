/** The host controller's bus signalling (frames, reset, suspend and resume), and its detection of a device. */
import type { Chip } from '../../../chip/chip.js';
import { type Alarm, type Clock, CYCLES_PER_MS } from '../../../chip/clock.js';
import { Signal } from '../../../common/signal.js';
import { Traffic } from './traffic.js';
import { FRAME_CYCLES } from './bit-times.js';

/** USB 1.1, 7.1.7. After a reset or a resume a device has 10 ms with nothing but SOFs. */
const RESET_CYCLES = 20 * CYCLES_PER_MS;
const RESUME_CYCLES = 20 * CYCLES_PER_MS;
const LOW_SPEED_EOP_CYCLES = 16;
const RECOVERY_CYCLES = 10 * CYCLES_PER_MS;

export type BusState = 'active' | 'resetting' | 'suspended' | 'resuming' | 'recovering';

export class Bus {
  state: BusState = 'active';
  /** `state` has changed. */
  readonly changed = new Signal();
  /** False while firmware forces SE0, which a host sees as an unplug. */
  connected = true;
  /** The cycle at which the chip last connected to the bus, or was powered on. */
  connectedAt = 0;
  readonly connectionChanged = new Signal();
  /** An SOF goes out. */
  readonly frameBegan = new Signal();
  /** SOFs sent. */
  frames = 0;
  /** How often the chip has woken the bus. */
  remoteWakeups = 0;
  /** The cycle at which this frame began. */
  frameStart = 0;
  readonly clock: Clock;
  readonly traffic: Traffic;
  /** The start of the next frame. */
  readonly sof: Alarm;
  private readonly signalling: Alarm;
  private afterSignalling: () => void = () => {};
  /** A suspend was asked for during a reset or a resume. */
  private suspendsNext = false;

  constructor(private readonly chip: Chip) {
    this.clock = chip.clock;
    this.traffic = new Traffic(chip.clock);
    this.sof = chip.clock.alarm(() => this.beginFrame());
    this.signalling = chip.clock.alarm(() => this.afterSignalling());
    this.sof.at(0);
    chip.power.changed.listen(() => {
      if (chip.power.state === 'powering on') this.connectedAt = this.clock.now;
    });
    chip.upstream.resetBegan.listen(() => {
      if (this.state !== 'resetting') this.sense();
    });
    chip.upstream.changed.listen(() => {
      if (!this.connected) this.sense();
      if (this.state !== 'suspended' || chip.upstream.line !== 'D-') return;
      this.remoteWakeups++;
      this.resume();
    });
  }

  /** Whether time stands still, since a debugger has stopped the chip. */
  get held(): boolean {
    return this.chip.held;
  }

  get sendsFrames(): boolean {
    return this.state === 'active' || this.state === 'recovering';
  }

  /** The number in the current SOF. */
  get frameNumber(): number {
    return (this.frameStart / FRAME_CYCLES) % 0x800;
  }

  /** The cycle at which the frame begins that is `count` frames after this one. */
  framesAhead(count: number): number {
    return this.frameStart + count * FRAME_CYCLES;
  }

  /** Counts the idle frames that were skipped when a checkpoint moved the clock and `sof` forward. */
  countFrames(): void {
    const count = (this.sof.due - this.frameStart) / FRAME_CYCLES - 1;
    this.frameStart += count * FRAME_CYCLES;
    if (count === 0 || !this.sendsFrames) return;
    this.frames += count;
    this.frameBegan.emit();
  }

  reset(): void {
    this.suspendsNext = false;
    this.enter('resetting');
    this.chip.inputs.driveUpstream('SE0');
    this.then(RESET_CYCLES, () => this.recover());
  }

  /** Stops all traffic, SOFs included. Transfers wait. */
  suspend(): void {
    if (this.state === 'resetting' || this.state === 'resuming') this.suspendsNext = true;
    else this.idle();
  }

  resume(): void {
    this.suspendsNext = false;
    if (this.state !== 'suspended') return;
    this.enter('resuming');
    this.chip.inputs.driveUpstream('D-');
    this.then(RESUME_CYCLES, () => {
      this.chip.inputs.driveUpstream('SE0');
      this.then(LOW_SPEED_EOP_CYCLES, () => this.recover());
    });
  }

  private idle(): void {
    this.signalling.cancel();
    this.enter('suspended');
  }

  private recover(): void {
    this.chip.inputs.driveUpstream('D+');
    this.then(RECOVERY_CYCLES, () => this.enter('active'));
    if (this.suspendsNext) this.idle();
    else this.enter('recovering');
    this.sense();
  }

  private sense(): void {
    const connected = this.chip.upstream.line !== 'SE0';
    if (connected === this.connected) return;
    this.connected = connected;
    if (connected) this.connectedAt = this.clock.now;
    this.connectionChanged.emit();
  }

  private then(cycles: number, step: () => void): void {
    this.afterSignalling = step;
    this.signalling.after(cycles);
  }

  private enter(state: BusState): void {
    this.state = state;
    this.changed.emit();
  }

  private beginFrame(): void {
    this.frameStart = this.clock.now;
    this.sof.after(FRAME_CYCLES);
    if (!this.sendsFrames) return;
    this.frames++;
    this.chip.inputs.startOfFrame();
    this.frameBegan.emit();
  }
}
