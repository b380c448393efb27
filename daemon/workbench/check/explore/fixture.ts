/** The test fixture of the exploration: the bus, the device, a hub's ports and embedded function, and their models. */
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { DIRECTION_IN } from '../../../../descriptors/setup.js';
import type { DeviceDriver } from '../harness/device-driver.js';
import { functionBehind, GET_HUB_STATUS, HubDriver, type Layout } from '../harness/hub-driver.js';
import { type Answer, locateByte } from '../harness/packet-host.js';
import { REACTION_MS, DETECTION_MS } from '../harness/port-driver.js';
import { deviceKey, type Observation, type TestCase } from '../harness/test-case.js';
import { formatBytes } from '../harness/format.js';
import { DeviceChecker } from './device-checker.js';
import { PortChecker } from './port-checker.js';
import * as model from './port-model.js';

/** A device must suspend within this time on an idle bus (7.1.7.4). */
export const SUSPEND_MS = 10;
const LOCAL_POWER = 1;

interface Suspension {
  readonly since: number;
  /** The ports' states when the suspend began. */
  readonly before: readonly model.PortState[];
  /** Whether a device has signalled resume. The hub must forward that even if its own remote wake-up is disabled. */
  signalled: boolean;
}

/** The violation of a chip that has not suspended on an idle bus. */
export function stillRunning({ tracer }: TestCase): Observation {
  const expected = `the chip suspended within ${SUSPEND_MS} ms`;
  return { expected, seen: 'it is running', location: tracer.here(), ruleKey: deviceKey('suspend') };
}

export class Fixture {
  readonly test: TestCase;
  readonly device: DeviceChecker;
  readonly hub: HubDriver | undefined;
  readonly ports: readonly PortChecker[] = [];
  readonly embedded: { readonly port: PortChecker; readonly device: DeviceChecker } | undefined;
  /** The expected value of wHubChange. */
  hubChanges = 0;
  /** Undefined while the bus is awake. */
  suspension: Suspension | undefined;

  /** Configures the device. For a hub, it also powers the empty ports and configures any embedded function. */
  constructor(driver: DeviceDriver, findLayout: () => Layout) {
    this.test = driver.test;
    driver.toConfigured();
    this.hub = driver.host.isHub ? new HubDriver(driver, findLayout) : undefined;
    this.device = new DeviceChecker(driver);
    const { hub } = this;
    if (!hub) return;
    const ports = hub.powerUp().map((receptacle) => new PortChecker(hub, receptacle));
    for (const port of ports) port.state = model.power(port.state);
    if (hub.hasFunction) {
      const inner = functionBehind(hub);
      inner.toConfigured();
      this.embedded = { port: new PortChecker(hub, hub.embedded), device: new DeviceChecker(inner) };
      this.embedded.port.state = { ...model.NEW_PORT, phase: 'enabled', device: 'full' };
      ports.push(this.embedded.port);
    }
    this.ports = ports;
  }

  /** Whether the device is a configured hub on an active bus, so that hub class requests are defined. */
  get hubIsActive(): boolean {
    return this.hub !== undefined && this.device.configuration !== undefined && !this.suspension;
  }

  get idleMs(): number {
    return this.suspension ? (this.test.now - this.suspension.since) / CYCLES_PER_MS : 0;
  }

  port(number: number): PortChecker {
    return this.ports.find((port) => port.number === number)!;
  }

  /** The port's state when the bus was suspended, or undefined if the bus is active. */
  beforeSuspension(port: PortChecker): model.PortState | undefined {
    return this.suspension?.before[this.ports.indexOf(port)];
  }

  /** The ports that share a power switch with this port, including itself. */
  gangOf(port: PortChecker): PortChecker[] {
    const pin = port.pins?.powerPin ?? 'always';
    const shares = (other: PortChecker): boolean =>
      other === port || (pin !== 'always' && other.pins?.powerPin === pin);
    return this.ports.filter((other) => this.hub?.switching !== 'by port' || shares(other));
  }

  /** Runs `work`, which resets or configures the device. Either turns a hub's ports off (11.5.1.1, 11.5.1.2). */
  restart(work: () => void): void {
    for (const port of this.ports) {
      const { overCurrent } = port.state;
      port.expect(model.restart, overCurrent ? DETECTION_MS : REACTION_MS, () => {
        if (overCurrent) port.pins?.setOverCurrent(false);
      });
      port.mayTrip = false;
    }
    this.hubChanges = 0;
    this.embedded?.device.reset();
    work();
    for (const port of this.ports) port.expect((state) => ({ ...state }), 0);
  }

  /** Verifies the ports, runs `beforeIdle`, and suspends the bus. */
  suspend(beforeIdle?: () => void): void {
    if (this.hubIsActive) this.verify();
    beforeIdle?.();
    this.suspension = { since: this.test.now, before: this.ports.map(({ state }) => state), signalled: false };
    this.device.driver.upstream.suspend();
  }

  get isWoken(): boolean {
    return this.suspension !== undefined && this.test.bench.machine.bus.state !== 'suspended';
  }

  /** Waits for the remote wake-up that the event named by `expected` requires. */
  expectWake(expected: string, severity: 'fail' | 'warn'): void {
    const { test } = this;
    if (test.waitUntil(DETECTION_MS, () => this.isWoken)) return;
    test[severity]({ expected: `a remote wake-up for ${expected}`, seen: 'none' });
  }

  /** Checks that the chip suspends. A hub may finish a reset or resume first, and stay awake during over-current. */
  expectSleep(): void {
    const { test, hub, device, ports } = this;
    if (ports.some(({ state }) => state.overCurrent)) return;
    if (test.waitUntil(hub ? DETECTION_MS : 0, () => this.isWoken || test.chip.power.state === 'suspended')) return;
    // A self-powered device draws no extra bus current by staying awake, so it only gets a warning.
    test[device.driver.isSelfPowered ? 'warn' : 'fail'](stillRunning(test));
  }

  /** If the chip has woken the bus, checks that it was allowed to, and completes the resume. */
  verifyWakeup(): void {
    if (!this.isWoken) return;
    const { test, device, ports, suspension } = this;
    const hasChange = !this.hub || this.hubChanges !== 0 || ports.some(({ state }) => model.mayHaveChange(state));
    const functionMay =
      this.embedded?.device.mayWake !== false && model.isEnabled(this.embedded?.port.state ?? model.NEW_PORT);
    const passesOn = suspension!.signalled || functionMay || ports.some(({ state }) => state.phase === 'resuming');
    if (!passesOn && !(hasChange && device.mayWake !== false)) {
      const reason = device.mayWake === false ? 'the host has not allowed it' : 'nothing has changed';
      test.fail({ expected: `no remote wake-up, since ${reason}`, seen: 'a remote wake-up' });
    }
    this.finishBusResume();
  }

  /** Waits for the end of a resume. */
  finishBusResume(): void {
    const { before } = this.suspension!;
    this.test.bench.resume();
    this.suspension = undefined;
    this.ports.forEach((port, index) => port.finishBusResume(before[index]));
  }

  /** Checks every port, and the status change endpoint, against the model. */
  verify(): void {
    if (this.suspension) return;
    for (const port of this.ports) port[this.hubIsActive ? 'verify' : 'verifyWires']();
    if (this.hubIsActive) this.verifyBitmap();
    const { port, device } = this.embedded ?? {};
    if (port && device && port.state.phase !== 'enabled' && !model.isTimed(port.state)) {
      device.formerAddresses.add(device.driver.host.address);
      this.expectSilence(device, `its port is ${port.state.phase}`, [this.device.driver.host.address]);
    }
  }

  /** Waits for every reset and resume to end, and then verifies everything. */
  finish(): void {
    if (this.suspension) this.finishBusResume();
    if (this.hubIsActive) for (const port of this.ports) port.awaitEnd();
    this.verify();
    this.verifyDevice(this.device);
  }

  /** Checks a device's state against the model. */
  verifyDevice(device: DeviceChecker): void {
    // In a compound device, the other of the hub and the function may legitimately answer at address 0.
    this.expectSilence(device, 'that is not its address now', [
      device.driver.host.address,
      ...(this.embedded ? [0] : []),
    ]);
    device.verify();
    if (device === this.device && this.hubIsActive) this.verifyHub();
  }

  verifyHub(): void {
    const { driver } = this.device;
    const answer = driver.ask(GET_HUB_STATUS);
    const status = [answer.data[0] & LOCAL_POWER, 0, this.hubChanges, 0];
    driver.expect(GET_HUB_STATUS, status, 'no hub-wide over-current, and the same change bits as before', answer);
  }

  private expectSilence({ driver, formerAddresses }: DeviceChecker, because: string, taken: readonly number[]): void {
    for (const address of formerAddresses) {
      if (!taken.includes(address)) driver.expectSilence(address, REACTION_MS, because);
    }
    formerAddresses.clear();
  }

  private verifyBitmap(): void {
    const { test, hub, ports } = this;
    const endpoint = this.device.endpoints.find(({ bEndpointAddress }) => bEndpointAddress & DIRECTION_IN);
    if (!hub || !endpoint || this.device.isHalted(endpoint.bEndpointAddress)) return;
    const bitsOf = (predicate: (state: model.PortState) => boolean): number =>
      ports.reduce((bits, { state, number }) => bits | (+predicate(state) << number), 0);
    const wanted = bitsOf(({ changes }) => changes !== 0) | +(this.hubChanges !== 0);
    const dontCare = bitsOf(model.mayHaveChange) & ~wanted;
    const bitmap = hub.bitmapOf(wanted);
    const fits = (answer: Answer | undefined): boolean => {
      if (!answer) return wanted === 0;
      const bits = answer.data.reduce((sum, byte, index) => sum | (byte << (8 * index)), 0);
      return answer.data.length === bitmap.length && bits !== 0 && (bits & ~dontCare) === wanted;
    };
    const answer = test.readUntil(REACTION_MS, () => hub.poll(), fits, 0);
    if (fits(answer)) return;
    test.fail({
      expected: wanted ? `${formatBytes(bitmap)}, to match the change bits` : 'a NAK, since no change is pending',
      seen: answer ? formatBytes(answer.data) : 'a NAK',
      location: answer && wanted ? locateByte(answer, 0) : test.cause.location(),
    });
  }
}
