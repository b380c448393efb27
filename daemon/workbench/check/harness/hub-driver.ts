/** The host-side driver of a hub under test. It reads the hub descriptor, finds the ports and polls for changes. */
import { PORT_COUNT } from '../../../../chip/hub.js';
import { bitmapBytes, checkHub } from '../../../../descriptors/check.js';
import { getHubDescriptor, getPortStatus, parsePortStatus } from '../../../../descriptors/hub.js';
import { DIRECTION_IN, Kind, Request, request } from '../../../../descriptors/setup.js';
import { DeviceDriver } from './device-driver.js';
import { type Answer, locateByte } from './packet-host.js';
import { DETECTION_MS, PortDriver, ReceptacleDriver } from './port-driver.js';
import { type Cause, deviceKey, type TestCase } from './test-case.js';

export const GET_HUB_STATUS = request(DIRECTION_IN | Kind.Class, Request.GET_STATUS, 0, 0, 4);
/** The length of a hub descriptor with up to 7 ports. */
const HUB_DESCRIPTOR_BYTES = 9;
const FIXED_PORTS_OFFSET = 7;
/** The meanings of the two-bit fields for power switching and for over-current in wHubCharacteristics. */
const MODES = ['together', 'by port', 'none', 'none'] as const;

/** How the hub's port numbers map to the chip. Firmware may choose any mapping, so it is found by experiment. */
export interface Layout {
  /** Maps the number of each port that has a receptacle (a socket for a device) to the chip's port number. */
  readonly receptacles: ReadonlyMap<number, number>;
  /** The port of the embedded function: a non-removable port that reports a device when nothing is plugged in. */
  readonly embedded: number | undefined;
}

export class HubDriver {
  readonly test: TestCase;
  readonly described: Answer;
  readonly ports: readonly PortDriver[];
  readonly switching: (typeof MODES)[number];
  readonly protection: (typeof MODES)[number];
  readonly powerOnMs: number;

  /** Configures the hub. Skips the test if the device is not a hub. */
  constructor(
    readonly device: DeviceDriver,
    readonly findLayout: () => Layout,
  ) {
    this.test = device.test;
    device.toAddress();
    if (!device.host.isHub) this.test.skip('the device is not a hub');
    device.configure();
    this.described = device.precondition('hub-descriptor', () => this.describe());
    const [, , count, characteristics, , powerOn] = this.described.data;
    this.ports = Array.from({ length: count }, (_, index) => new PortDriver(device, index + 1));
    this.switching = MODES[characteristics & 3];
    this.protection = MODES[(characteristics >> 3) & 3];
    this.powerOnMs = 2 * powerOn;
  }

  /** The ports that a device can be plugged into. */
  get receptacles(): ReceptacleDriver[] {
    const { receptacles } = this.findLayout();
    if (receptacles.size === 0) this.test.skip('the hub has no port to plug a device into');
    return [...receptacles].map(([port, receptacle]) => new ReceptacleDriver(this.device, port, receptacle));
  }

  get hasFunction(): boolean {
    return this.findLayout().embedded !== undefined;
  }

  get embedded(): PortDriver {
    const { embedded } = this.findLayout();
    return embedded ? this.ports[embedded - 1] : this.test.skip('the hub has no embedded function');
  }

  /** Powers every port and leaves no change pending. Returns the ports that a device can be plugged into. */
  powerUp(): ReceptacleDriver[] {
    const { receptacles } = this;
    this.powerAll();
    if (this.hasFunction) this.device.precondition('embedded-port', () => this.embedded.connect());
    return receptacles;
  }

  powerAll(): void {
    this.device.precondition('port-power', () => {
      for (const port of this.ports) port.set('PORT_POWER');
      this.test.wait(this.powerOnMs);
      for (const port of this.ports) port.expectStatus({ PORT_POWER: 1 });
    });
  }

  /** Plugs a device into each of the chip's ports in turn, and sees which hub port reports it. */
  discoverLayout(): Layout {
    const { test, device } = this;
    const isConnected = ({ number }: PortDriver): boolean =>
      parsePortStatus(device.ask(getPortStatus(number)).data).includes('PORT_CONNECTION');
    this.powerAll();
    const fixed = this.ports.filter(({ number }) => this.isFixed(number));
    test.waitUntil(fixed.length > 0 ? DETECTION_MS : 0, () => fixed.some(isConnected), 4);
    const embedded = fixed.find(isConnected);
    const unplaced = new Set(this.ports.filter((port) => port !== embedded));
    const receptacles = new Map<number, number>();
    device.precondition('port-connect', () => {
      for (const port of unplaced) port.expectStatus({ PORT_CONNECTION: 0 });
      let suspect: Cause | undefined;
      for (let receptacle = 1; receptacle <= PORT_COUNT && unplaced.size > 0; receptacle++) {
        new ReceptacleDriver(device, receptacle, receptacle).plug();
        const port = test.readUntil(DETECTION_MS, () => [...unplaced].find(isConnected), Boolean, 4);
        if (port) {
          receptacles.set(port.number, receptacle);
          unplaced.delete(port);
        } else suspect ??= test.cause;
      }
      test.cause = suspect ?? test.cause;
      for (const port of unplaced) this.failUnplaced(port);
    });
    return { receptacles: new Map([...receptacles].sort(([one], [other]) => one - other)), embedded: embedded?.number };
  }

  /** The bytes in which the status change endpoint sends these bits. */
  bitmapOf(bits: number): number[] {
    return Array.from({ length: bitmapBytes(this.ports.length) }, (_, index) => (bits >> (8 * index)) & 0xff);
  }

  /** Polls the status change endpoint once. Returns undefined for a NAK. */
  poll(): Answer | undefined {
    const { device, test } = this;
    const endpoint = device.endpoints.find(({ bEndpointAddress }) => bEndpointAddress & DIRECTION_IN);
    if (!endpoint) {
      const location = locateByte(device.configurations[0].answer, 2);
      const ruleKey = deviceKey('hub-configuration');
      return test.fail({ expected: 'an IN endpoint for status changes', seen: 'none', location, ruleKey });
    }
    const { bEndpointAddress, wMaxPacketSize } = endpoint;
    const reply = device.host.poll(bEndpointAddress, Math.max(wMaxPacketSize, bitmapBytes(this.ports.length)));
    if (typeof reply === 'object') return reply;
    if (reply === 'NAK') return undefined;
    const location = device.host.responseLocation(bEndpointAddress & ~DIRECTION_IN);
    const ruleKey = deviceKey('status-endpoint');
    return test.fail({ expected: 'a bitmap or a NAK', seen: reply ?? 'no answer', location, ruleKey });
  }

  private isFixed(port: number): boolean {
    return ((this.described.data[FIXED_PORTS_OFFSET + (port >> 3)] >> (port & 7)) & 1) === 1;
  }

  /** Fails the rule that best explains why a port never reported a device. */
  private failUnplaced(port: PortDriver): void {
    const { test, device } = this;
    if (port.number <= PORT_COUNT) {
      const receptacle = new ReceptacleDriver(device, port.number, port.number);
      if (!receptacle.hasPower) {
        device.precondition('port-power', () => {
          port.clear('PORT_POWER');
          port.set('PORT_POWER');
          receptacle.expectPower(true);
        });
      }
      port.expectStatus({ PORT_CONNECTION: 1 });
    } else if (this.isFixed(port.number)) {
      device.precondition('embedded-port', () => {
        port.set('PORT_POWER');
        port.connect();
      });
    } else {
      test.fail({
        when: 'reading the hub descriptor',
        expected: `bNbrPorts to count at most the chip's ${PORT_COUNT} ports, plus a non-removable port`,
        seen: `${this.ports.length}, and port ${port.number} is removable`,
        location: locateByte(this.described, 2),
        ruleKey: deviceKey('hub-descriptor'),
      });
    }
  }

  private describe(): Answer {
    const { device } = this;
    const first = device.ask(getHubDescriptor(HUB_DESCRIPTOR_BYTES));
    const answer = first.data[0] > HUB_DESCRIPTOR_BYTES ? device.ask(getHubDescriptor(first.data[0])) : first;
    const flaws = checkHub(answer.data);
    return flaws.some(({ minor }) => !minor) ? device.failDescriptor(answer, flaws) : answer;
  }
}

/** Returns a driver for a hub's embedded function. Its port must already be powered and connected. */
export function functionBehind({ test, device, embedded: port }: HubDriver): DeviceDriver {
  const precondition = (work: () => void) => (): void => device.precondition('embedded-port', work);
  return new DeviceDriver(test, 'function', {
    reset: precondition(() => port.enable()),
    suspend: precondition(() => port.suspend()),
    resume: precondition(() => port.resume()),
  });
}

export function driveFunction(hub: HubDriver): DeviceDriver {
  const { device, embedded: port } = hub;
  hub.powerAll();
  device.precondition('embedded-port', () => port.connect());
  return functionBehind(hub);
}
