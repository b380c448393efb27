/** Rules for data from the host: OUT endpoints and their toggles (USB 1.1, 8.6), and control writes (8.5.2). */
import type { EndpointDescriptor } from '../../../../descriptors/parse.js';
import {
  DescriptorType,
  DIRECTION_IN,
  Kind,
  Recipient,
  Request,
  request,
  type Setup,
} from '../../../../descriptors/setup.js';
import { type DeviceDriver, PROBE_REQUEST, halt, hasToggle, setInterface } from '../harness/device-driver.js';
import { CONTROL_PACKET_BYTES } from '../harness/packet-host.js';
import { REACTION_MS, DETECTION_MS } from '../harness/port-driver.js';
import type { CodeLocation } from '../harness/tracer.js';
import type { Cause } from '../harness/test-case.js';
import { formatReply } from '../harness/format.js';
import type { DeviceRule } from './rule.js';

/** More packets of 8 bytes than the chip's RAM could hold. */
const FLOW_PACKETS = 33;
const REQUEST_NUMBERS = 256;
const WRITE_LENGTHS = [1, 7, 9, 16, 21];

const payload = (length: number): Uint8Array => Uint8Array.from({ length }, (_, index) => 0x41 + index);

/** What the firmware did after a packet. */
interface Reaction {
  /** The addresses of the instructions that ran. */
  readonly ran: ReadonlySet<number>;
  /** Whether an IN endpoint sent something. */
  readonly answered: boolean;
}

/**
 * Sends packets to one OUT endpoint, and observes the firmware's reaction. The chip acknowledges a packet whatever its
 * toggle, so the firmware must drop a repeated one. The only general way to see whether it did is to compare the
 * instructions that run for a new packet with those that run for a repeat.
 */
class OutEndpointDriver {
  readonly address: number;
  private readonly data: Uint8Array;

  constructor(
    private readonly device: DeviceDriver,
    { bEndpointAddress, wMaxPacketSize }: EndpointDescriptor,
  ) {
    this.address = bEndpointAddress;
    this.data = payload(Math.min(wMaxPacketSize, CONTROL_PACKET_BYTES));
  }

  get location(): CodeLocation {
    return this.device.host.responseLocation(this.address);
  }

  /** Sends a new packet. Returns undefined if the endpoint does not acknowledge it. */
  send(): Reaction | undefined {
    const { host, test } = this.device;
    let reply: ReturnType<typeof host.poll>;
    const isAnswered = (): boolean => {
      reply = host.poll(this.address, 0, this.data);
      return reply !== 'NAK';
    };
    const reaction = this.observe(REACTION_MS, () => {
      test.waitUntil(DETECTION_MS, isAnswered, 0);
    });
    return reply === 'ACK' ? reaction : undefined;
  }

  /** Sends the last packet again, as a host does after missing the ACK. */
  repeat(): Reaction | undefined {
    this.device.host.missAck(this.address);
    return this.send();
  }

  /** Runs `work`, and then reads every IN endpoint for `ms`, so that the device's buffers drain. */
  observe(ms: number, work = (): void => {}): Reaction {
    const { host, test, endpoints } = this.device;
    const { runs } = test.tracer.coverage;
    const before = runs.slice();
    const sources = endpoints.filter((one) => hasToggle(one) && one.bEndpointAddress & DIRECTION_IN);
    let answered = false;
    work();
    const { activity } = test;
    const drain = (): boolean => {
      for (const one of sources)
        if (typeof host.poll(one.bEndpointAddress, one.wMaxPacketSize) === 'object') answered = true;
      return false;
    };
    test.waitUntil(ms, drain);
    test.activity = activity;
    return { ran: new Set([...runs.keys()].filter((address) => runs[address] > before[address])), answered };
  }
}

function outEndpointsOf(device: DeviceDriver): EndpointDescriptor[] {
  device.toConfigured();
  const sinks = device.endpoints.filter((one) => hasToggle(one) && !(one.bEndpointAddress & DIRECTION_IN));
  return sinks.length > 0 ? sinks : device.test.skip('the device has no bulk or interrupt OUT endpoint');
}

/** Operations to perform between two packets. Some must reset the endpoint's toggle, and the others must keep it. */
function interruptionsOf(device: DeviceDriver, address: number): (() => unknown)[] {
  const { host, upstream, test } = device;
  const others = device.endpoints.filter((one) => hasToggle(one) && one.bEndpointAddress !== address);
  return [
    () => device.ask(halt(false, address)),
    () => [true, false].forEach((on) => device.ask(halt(on, address))),
    () => device.configure(),
    () => device.toConfigured(),
    () => {
      upstream.suspend();
      test.wait(2 * REACTION_MS);
      upstream.resume();
    },
    ...device.interfaceNumbers.map((number) => () => host.control(setInterface(number, 0))),
    ...others.map((other) => () => device.ask(halt(false, other.bEndpointAddress))),
  ];
}

/** Returns false if the endpoint accepted too few packets to be tested. */
function testToggle(device: DeviceDriver, endpoint: OutEndpointDriver): boolean {
  const { test, host } = device;
  device.toConfigured();
  endpoint.observe(REACTION_MS);
  const idle = endpoint.observe(DETECTION_MS);
  const { cause } = test;
  const [first, second, third, repeat] = [endpoint.send(), endpoint.send(), endpoint.send(), endpoint.repeat()];
  if (!first || !second || !third || !repeat) return false;
  const echoes = repeat.answered && third.answered && !idle.answered;
  // These instructions run only when the firmware accepts a new packet.
  const markers = [...second.ran].filter((at) => third.ran.has(at) && !repeat.ran.has(at) && !idle.ran.has(at));
  if (echoes || markers.length === 0) {
    test[echoes ? 'fail' : 'warn']({
      expected: 'a packet with the same toggle as the last to be dropped',
      seen: echoes ? 'the device answered it' : 'the same code ran as for a new one',
      location: endpoint.location,
    });
    return true;
  }
  const expectTaken = ({ ran }: Reaction, toggle: number, { description }: Cause, location: CodeLocation): void => {
    if (markers.some((at) => ran.has(at))) return;
    const when = `the first packet to endpoint ${endpoint.address} after ${description}`;
    const seen = 'it was acknowledged, and dropped as a repeat';
    test.fail({ when, expected: `DATA${toggle} to be accepted`, seen, location });
  };
  expectTaken(first, 0, cause, cause.location());
  for (let count = 0; count < FLOW_PACKETS; count++) {
    if (endpoint.send()) continue;
    if (count > 0) return true;
    test.fail({
      expected: 'the endpoint to accept a new packet after it has dropped a repeated one',
      seen: 'NAKs',
      location: endpoint.location,
    });
  }
  for (const interruption of interruptionsOf(device, endpoint.address)) {
    // A reset toggle can be told from a preserved one only when DATA1 is due.
    if (host.toggleOf(endpoint.address) === 0 && !endpoint.send()) return true;
    interruption();
    const { cause } = test;
    const toggle = host.toggleOf(endpoint.address);
    const location = cause.location();
    const reaction =
      endpoint.send() ?? test.fail({ expected: 'the endpoint to accept packets as before', seen: 'no ACK', location });
    expectTaken(reaction, toggle, cause, location);
  }
  return true;
}

/** Makes a control write, which must leave endpoint 0 working. Returns whether it completed without a stall. */
function write(device: DeviceDriver, setup: Setup, data = payload(setup.wLength)): boolean {
  const { host, test } = device;
  const { stalled } = host.control(setup, data);
  if (stalled && (setup.bmRequestType & Kind.Vendor) === 0) device.ask(PROBE_REQUEST);
  else {
    // A vendor request may legitimately make the device leave the bus. If so, enumerate it again.
    test.wait(2);
    if (!host.answersAt(host.address, PROBE_REQUEST)) {
      test.wait(5 * DETECTION_MS);
      device.toConfigured();
    }
  }
  return !stalled;
}

export const DATA_RULES: readonly DeviceRule[] = [
  {
    id: 'out-endpoint',
    section: '5.8.3',
    title: 'An OUT endpoint answers packets up to its full size',
    run(device) {
      const { host, test } = device;
      for (const { bEndpointAddress: address, wMaxPacketSize } of outEndpointsOf(device)) {
        for (const length of [wMaxPacketSize, 1, 0]) {
          device.configure();
          const reply = host.poll(address, wMaxPacketSize, payload(length));
          if (reply === 'ACK' || reply === 'NAK') continue;
          const expected = `an ACK or a NAK for ${length} bytes, of the ${wMaxPacketSize} that wMaxPacketSize allows`;
          test.fail({ expected, seen: formatReply(reply), location: host.responseLocation(address) });
        }
      }
    },
  },
  {
    id: 'out-toggle',
    section: '8.6.4',
    title: 'An OUT endpoint drops only repeated packets, and restarts at DATA0',
    run(device) {
      const tried = outEndpointsOf(device).map((endpoint) =>
        testToggle(device, new OutEndpointDriver(device, endpoint)),
      );
      if (!tried.includes(true)) device.test.skip('no OUT endpoint accepts four packets in a row');
    },
  },
  {
    id: 'out-data-stage',
    section: '8.5.2',
    title: 'A control write is accepted or stalled, and the next request works',
    run(device) {
      device.toConfigured();
      const { data } = device.describedDevice.answer;
      const setup = request(Recipient.Device, Request.SET_DESCRIPTOR, DescriptorType.DEVICE << 8, 0, data.length);
      write(device, setup, data);
      for (const length of [1, CONTROL_PACKET_BYTES, 20]) {
        device.expectStall(request(Recipient.Device, 0x80, 0, 0, length), 'no standard request has that number');
        for (const transactions of [1, 2]) {
          device.host.control(request(Kind.Vendor, 0, 0, 0, length), payload(length), transactions);
          device.ask(PROBE_REQUEST);
        }
      }
      const types = [Kind.Vendor, Kind.Vendor | Recipient.Interface, Kind.Class | Recipient.Interface];
      for (const type of device.host.isHub ? [Kind.Vendor] : types) {
        for (let number = 0; number < REQUEST_NUMBERS; number++) {
          if (!write(device, request(type, number, 0, 0, CONTROL_PACKET_BYTES))) continue;
          for (const length of WRITE_LENGTHS) write(device, request(type, number, 0, 0, length));
        }
      }
    },
  },
];
