/**
 * A lane is the USB/IP connection that carries one port's device. USB/IP has no device addresses, and Linux sends the
 * traffic for hub port N down the connection of root port N, whatever is attached there. Until a device takes it over,
 * a lane shows a placeholder device. docs/forwarding.md explains the states and their time limits.
 */
import { type Alarm, type Clock, CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Signal } from '../../../common/signal.js';
import { asksFor, DescriptorType } from '../../../descriptors/setup.js';
import type { Device, Done, Transfer, Unlink } from '../../../descriptors/transfer.js';
import type { PortEvent } from '../ports/port.js';
import { PAUSE_CYCLES, REQUEST_CYCLES } from './host-times.js';
import { placeholder } from './placeholder.js';
import { hidingRemoteWakeup } from './remote-wakeup.js';
import { ControlDemultiplexer } from './control-demultiplexer.js';

/** A lane whose placeholder is unconfigured closes after this long with no request to any unconfigured placeholder. */
const ENUMERATION_CYCLES = 4 * REQUEST_CYCLES;

/**
 * Why a port is not enabled.
 * - unplugged: it has no device.
 * - off: it is disabled or has no power.
 * - waiting: it reports a new connection, which the host has yet to reset.
 */
export type Absence = 'unplugged' | 'off' | 'waiting';

/** Stock usbip fails while a lane's device is gone from the host, so the lane closes. A power cycle takes less time. */
const AWAY_CYCLES = 5000 * CYCLES_PER_MS;
/**
 * How long a lane stays open for each cause. The cause is checked every AWAY_CYCLES, so these are multiples of that.
 */
const ABSENCE_CYCLES: Record<Absence, number> = {
  unplugged: AWAY_CYCLES,
  // The request that switches the port on again may be slow.
  off: AWAY_CYCLES + REQUEST_CYCLES,
  // Linux serves one port at a time, and may have four other devices to enumerate first, with 15 requests each.
  waiting: 4 * 15 * REQUEST_CYCLES,
};

/**
 * - enumerating: the placeholder, not configured.
 * - ready: the placeholder, configured. The port may have its device now.
 * - claimed: the port has been reset, and the lane now belongs to its device, except for the placeholder's requests.
 * - guarded: that reset enabled the port, so the host's next request must come on this lane.
 * - live: that request has come.
 */
export type LaneState = 'enumerating' | 'ready' | 'claimed' | 'guarded' | 'live';

/** The hub port that a lane leads to. */
export interface LanePort {
  readonly number: number;
  readonly events: Signal<PortEvent>;
  /** Whether a device is there and has power. */
  readonly present: boolean;
  /** Whether the port is enabled and awake. */
  readonly reachable: boolean;
}

export interface LaneOwner {
  /** Called when a device's remote wake-up bit has been hidden. If this is absent, the bit is not hidden. */
  readonly onWakeupHidden?: () => void;
  absence(): Absence;
  /** Logs a line about the port. */
  log(text: string): void;
  /** The host has sent a request to the placeholder, which is not configured yet. */
  enumerationProgressed(): void;
  /** `ready` has changed. */
  readyChanged(): void;
  /** The lane must be closed, and its port's device disconnected, at once. */
  drop(reason: string, misplaced: boolean): void;
}

export class Lane implements Device {
  state: LaneState = 'enumerating';
  private readonly demultiplexer: ControlDemultiplexer;
  /** The host has read the device descriptor on this lane, which proves that the lane is on the right root port. */
  private proven = false;
  /** Set while the lane is guarded and the host has acknowledged the reset. */
  private readonly guard: Alarm;
  private readonly unconfigured: Alarm;
  private readonly away: Alarm;
  private awayCycles = 0;
  private readonly stopListening: () => void;

  constructor(
    private readonly port: LanePort,
    private readonly device: Device,
    clock: Clock,
    private readonly owner: LaneOwner,
  ) {
    this.demultiplexer = new ControlDemultiplexer(
      placeholder((configured) => this.configured(configured)),
      { submit: (transfer, done) => this.forward(transfer, done) },
      { reachable: () => port.reachable, log: (text) => owner.log(text) },
      clock,
    );
    this.guard = clock.alarm(() => this.misplaced());
    this.unconfigured = clock.alarm(() => owner.drop('the host has not configured it', false));
    this.unconfigured.after(ENUMERATION_CYCLES);
    this.away = clock.alarm(() => this.stillAway());
    this.stopListening = port.events.listen((event) => this.follow(event));
  }

  /** Whether the host may see a device on the port. */
  get ready(): boolean {
    return this.state !== 'enumerating';
  }

  private get claimed(): boolean {
    return this.ready && this.state !== 'ready';
  }

  submit(transfer: Transfer, done: Done): Unlink {
    if (!this.ready) this.owner.enumerationProgressed();
    if (!this.claimed) return this.demultiplexer.submitAlone(transfer, done);
    if (transfer.setup) return this.demultiplexer.submit(transfer, transfer.setup, done);
    this.demultiplexer.noteUse();
    return this.forward(transfer, done);
  }

  /**
   * Restarts the timeout. Linux enumerates placeholders one at a time, so work on any shows that this one's will come.
   */
  extendEnumeration(): void {
    if (!this.ready) this.unconfigured.after(ENUMERATION_CYCLES);
  }

  /**
   * The host has cleared the port's C_PORT_RESET, so its next request is for the device. Until then it may be slow, or
   * repeat a reset whose request timed out. Linux's old scheme has no second reset, so only silence shows there that
   * the lane is misplaced.
   */
  resetAcknowledged(): void {
    if (this.state === 'guarded') this.guard.after(PAUSE_CYCLES);
  }

  /** A device has been put on the port, or taken off it. */
  deviceChanged(): void {
    if (this.away.isSet) this.beginAbsence();
  }

  close(): void {
    this.stopListening();
    this.demultiplexer.close();
    this.guard.cancel();
    this.unconfigured.cancel();
    this.away.cancel();
  }

  private forward(transfer: Transfer, done: Done): Unlink {
    if (this.state === 'guarded') {
      this.state = 'live';
      this.guard.cancel();
    }
    this.proven ||= this.state === 'live' && asksFor(transfer.setup, DescriptorType.DEVICE);
    const { onWakeupHidden } = this.owner;
    return this.device.submit(transfer, onWakeupHidden ? hidingRemoteWakeup(transfer, done, onWakeupHidden) : done);
  }

  private configured(configured: boolean): void {
    if (this.claimed) return;
    this.state = configured ? 'ready' : 'enumerating';
    if (configured) this.unconfigured.cancel();
    else this.unconfigured.after(ABSENCE_CYCLES.off);
    this.owner.readyChanged();
  }

  private follow(event: PortEvent): void {
    if (!this.ready) return;
    this.demultiplexer.follow(event);
    if (event === 'reset') this.portWasReset();
    else if (event === 'enabled') this.portWasEnabled();
    else if (this.claimed) this.portWasDisabled();
  }

  private portWasReset(): void {
    if (this.guard.isSet) return this.misplaced();
    if (!this.proven) this.state = 'claimed';
  }

  private portWasEnabled(): void {
    this.away.cancel();
    if (this.state === 'claimed') this.state = 'guarded';
  }

  private portWasDisabled(): void {
    // A host that finds the device gone at the end of the reset has nothing to say on any lane.
    if (this.state === 'guarded' && !this.port.present) {
      this.state = 'claimed';
      this.guard.cancel();
    }
    this.beginAbsence();
  }

  private beginAbsence(): void {
    this.awayCycles = 0;
    this.away.after(AWAY_CYCLES);
  }

  private stillAway(): void {
    this.awayCycles += AWAY_CYCLES;
    if (this.awayCycles < ABSENCE_CYCLES[this.owner.absence()]) this.away.after(AWAY_CYCLES);
    else this.owner.drop('its device has gone from the host', false);
  }

  private misplaced(): void {
    const { number } = this.port;
    this.owner.drop(`the host enabled port ${number} but spoke elsewhere, so this is not on root port ${number}`, true);
  }
}
