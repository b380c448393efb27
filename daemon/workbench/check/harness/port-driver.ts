/**
 * Drives one port of a hub under test. `PortDriver` makes the host's requests. `ReceptacleDriver` is for a port with
 * physical pins, and also acts as the device that is plugged into it.
 */
import { Io } from '../../../../chip/io.js';
import {
  clearPortFeature,
  getPortStatus,
  parsePortStatus,
  PortFeature,
  type PortFeatureName,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import { Status } from '../../../../descriptors/transfer.js';
import { type DeviceDriver, PROBE_REQUEST } from './device-driver.js';
import { type Answer, locateByte } from './packet-host.js';
import type { CodeLocation } from './tracer.js';
import type { Observation, TestCase } from './test-case.js';
import { formatBytes } from './format.js';

/** How long firmware may take to act on a request after acknowledging it. */
export const REACTION_MS = 10;
/** How long firmware may take to debounce an event, or to finish a reset or resume. */
export const DETECTION_MS = 100;
/** The recovery time that a device gets after a reset or a resume (9.2.6.2). */
export const RECOVERY_MS = 10;
/** Long enough to cross the end of a frame, which makes the signal babble. */
export const BABBLE_MS = 2;
const STATUS_BYTES = 4;
export const PIN_REGISTERS = [Io.PORT0_DATA, Io.PORT1_DATA];
export const HUB_REGISTERS = [Io.HUB_ENABLE, Io.HUB_SPEED, Io.HUB_CONTROL, Io.HUB_SUSPEND, Io.HUB_FORCE_LOW];
/** The bits of wPortStatus and wPortChange that USB 1.1 reserves, by byte. */
const RESERVED_BITS = [0xe0, 0xfc, 0xe0, 0xff];

export type PortStatus = Answer & { readonly bits: readonly PortFeatureName[] };

/** The bits that must be set or clear. Others may be either. */
export type Bits = Partial<Record<PortFeatureName, 0 | 1>>;

export const NO_CHANGE: Bits = {
  C_PORT_CONNECTION: 0,
  C_PORT_ENABLE: 0,
  C_PORT_SUSPEND: 0,
  C_PORT_OVER_CURRENT: 0,
  C_PORT_RESET: 0,
};

/**
 * Locates the code behind a wrong status byte: the code that changed that byte since the test's last stimulus, or else
 * the code that changed any other byte, or else the code that handled the stimulus.
 */
export function locateStatus({ cause }: TestCase, answer: Answer, offset: number): CodeLocation {
  const changed = [offset, ...answer.origins.keys()].find((at) => {
    const cycle = answer.origins[at]?.cycle ?? -1;
    return cycle >= cause.cycle && cycle < answer.cycle;
  });
  if (changed === undefined) return cause.location();
  return { ...locateByte(answer, changed), clue: `the last code to change byte ${changed} of the status` };
}

export class PortDriver {
  protected readonly test: TestCase;

  constructor(
    protected readonly hub: DeviceDriver,
    readonly number: number,
  ) {
    this.test = hub.test;
  }

  set(feature: PortFeatureName): void {
    this.hub.ask(setPortFeature(this.number, PortFeature[feature]));
  }

  clear(feature: PortFeatureName): void {
    this.hub.ask(clearPortFeature(this.number, PortFeature[feature]));
  }

  /** Clears a change bit, as the host does when it has seen it. */
  acknowledge(change: PortFeatureName): void {
    this.hub.precondition('change-bits', () => {
      this.clear(change);
      this.expectStatus({ [change]: 0 });
    });
  }

  status(): PortStatus {
    return this.hub.precondition('port-status', () => {
      const answer = this.hub.ask(getPortStatus(this.number));
      const { data } = answer;
      const stray = data.findIndex((byte, offset) => (byte & RESERVED_BITS[offset]) !== 0);
      if (data.length !== STATUS_BYTES || stray >= 0) {
        const location = stray < 0 ? answer.location : locateByte(answer, stray);
        const expected = `${STATUS_BYTES} bytes, with the reserved bits clear`;
        this.test.fail({ expected, seen: formatBytes(data), location });
      }
      return { ...answer, bits: parsePortStatus(data) };
    });
  }

  /** Fails unless the status has the `wanted` bits within `ms`. */
  expectStatus(wanted: Bits, ms = REACTION_MS): void {
    const names = Object.keys(wanted) as PortFeatureName[];
    const wrongIn = ({ bits }: PortStatus): PortFeatureName[] =>
      names.filter((name) => bits.includes(name) !== (wanted[name] === 1));
    const status = this.statusWithin(ms, (one) => wrongIn(one).length === 0);
    const wrong = wrongIn(status);
    if (wrong.length === 0) return;
    const expected = wrong.map((name) => `${name} ${wanted[name] ? 'set' : 'clear'}`).join(', ');
    this.test.fail(this.wrongStatus(status, wrong[0], expected));
  }

  /** Reads the status until it is accepted, for up to `ms`. Returns the last status. */
  statusWithin(ms: number, accepts: (status: PortStatus) => boolean): PortStatus {
    return this.test.readUntil(ms, () => this.status(), accepts, 2);
  }

  /** Describes a status in which `bit` is wrong. */
  wrongStatus(status: PortStatus, bit: PortFeatureName, expected: string): Observation {
    return {
      when: `GetPortStatus(${this.number}) after ${this.test.cause.description}`,
      expected,
      seen: status.bits.join(', ') || 'no bit set',
      location: locateStatus(this.test, status, PortFeature[bit] >> 3),
    };
  }

  /** Fails unless the status has the `wanted` bits both now and after `ms`. */
  expectStableStatus(wanted: Bits, ms = REACTION_MS): void {
    this.expectStatus(wanted, 0);
    this.test.wait(ms);
    this.expectStatus(wanted, 0);
  }

  /** Waits for the hub to report a device, and clears the change bit. */
  connect(): void {
    this.expectStatus({ PORT_CONNECTION: 1, C_PORT_CONNECTION: 1 }, DETECTION_MS);
    this.acknowledge('C_PORT_CONNECTION');
  }

  enable(): void {
    this.set('PORT_RESET');
    this.test.wait(REACTION_MS);
    this.finish({ PORT_RESET: 0, PORT_ENABLE: 1 }, 'C_PORT_RESET');
  }

  suspend(): void {
    this.set('PORT_SUSPEND');
    this.expectStatus({ PORT_SUSPEND: 1, PORT_CONNECTION: 1 });
  }

  resume(): void {
    this.clear('PORT_SUSPEND');
    this.test.wait(2 * REACTION_MS);
    this.finish({ PORT_SUSPEND: 0, PORT_ENABLE: 1 }, 'C_PORT_SUSPEND');
  }

  /** Waits for the end of a reset or a resume. */
  finish(wanted: Bits, change: PortFeatureName): void {
    const { test } = this;
    const { cause } = test;
    this.expectStatus({ ...wanted, [change]: 1 }, DETECTION_MS);
    this.acknowledge(change);
    test.wait(RECOVERY_MS);
    test.cause = cause;
  }
}

export class ReceptacleDriver extends PortDriver {
  constructor(
    hub: DeviceDriver,
    number: number,
    /** The chip's own number for this port. */
    readonly receptacle: number,
  ) {
    super(hub, number);
  }

  get powerPin(): string {
    return this.test.bench.machine.board.wiring.power[this.receptacle - 1];
  }

  get sensePin(): string {
    return this.test.bench.machine.board.wiring.overCurrent[this.receptacle - 1];
  }

  get hasPower(): boolean {
    return this.test.bench.machine.board.isPowered(this.receptacle);
  }

  plug(speed: 'low' | 'full' = 'full'): void {
    this.test.noteEvent(`plugging a ${speed}-speed device into port ${this.number}`);
    this.test.bench.plug(this.receptacle, { idVendor: 0x1209, idProduct: 0x000c, speed, interfaces: [] });
  }

  unplug(): void {
    this.test.noteEvent(`unplugging the device on port ${this.number}`);
    this.test.bench.unplug(this.receptacle);
  }

  driveK(ms: number, meaning: string): void {
    this.test.noteEvent(`${meaning} from the device on port ${this.number}`);
    this.test.bench.driveK(this.receptacle, ms);
  }

  setOverCurrent(active: boolean): void {
    this.test.noteEvent(`${active ? '' : 'the end of '}over-current on port ${this.number} (${this.sensePin})`);
    this.test.bench.setOverCurrent(this.receptacle, active);
  }

  /** Plugs in a device, and leaves it connected with no change pending. */
  attach(speed?: 'low' | 'full'): void {
    this.hub.precondition('port-connect', () => {
      this.plug(speed);
      this.connect();
    });
  }

  detach(): void {
    this.hub.precondition('port-disconnect', () => {
      this.unplug();
      this.expectStatus({ PORT_CONNECTION: 0, C_PORT_CONNECTION: 1 }, DETECTION_MS);
    });
    this.acknowledge('C_PORT_CONNECTION');
    this.acknowledge('C_PORT_ENABLE');
  }

  /** Plugs in a device, and leaves it enabled with no change pending. */
  bringUp(): void {
    this.attach();
    this.hub.precondition('port-reset', () => this.enable());
  }

  /** Checks that the hub's repeater passes a request to the device or, if `wanted` is false, that it does not. */
  expectTraffic(wanted: boolean): void {
    const { test } = this;
    const passes = (): boolean =>
      test.bench.control(PROBE_REQUEST, undefined, { port: this.receptacle }).status === Status.Ok;
    if (test.waitUntil(wanted ? 0 : REACTION_MS, () => passes() === wanted)) return;
    const { enabled, suspended, forced, lowSpeed } = test.chip.hub.ports[this.receptacle - 1];
    const state = [
      enabled ? 'enabled' : 'disabled',
      suspended && 'suspended',
      forced && 'forced',
      `${lowSpeed ? 'low' : 'full'}-speed`,
    ];
    test.fail({
      when: `a request to the device on port ${this.number}, after ${test.cause.description}`,
      expected: wanted ? 'an answer' : 'no answer',
      seen: `${wanted ? 'none' : 'an answer'}; in the chip, the port is ${state.filter(Boolean).join(', ')}`,
      location: test.lastWrite(HUB_REGISTERS, "the last write to the ports' registers"),
    });
  }

  /** Fails unless the port's power switch reaches the `wanted` state. A port without a switch always passes. */
  expectPower(wanted: boolean): void {
    const { test } = this;
    if (this.powerPin === 'always' || test.waitUntil(REACTION_MS, () => this.hasPower === wanted)) return;
    test.fail({
      when: `after ${test.cause.description}`,
      expected: `the power of port ${this.number} ${wanted ? 'on' : 'off'}, which this board switches with ${this.powerPin}`,
      seen: `it is ${wanted ? 'off' : 'on'}`,
      location: test.lastWrite(PIN_REGISTERS, 'the last write to the pins'),
    });
  }

  /** The code that last wrote to the ports' registers or to the pins. */
  lastWrite(): CodeLocation {
    return this.test.lastWrite([...HUB_REGISTERS, ...PIN_REGISTERS], "the last write to the ports' registers or pins");
  }
}
