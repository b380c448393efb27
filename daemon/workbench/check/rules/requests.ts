/** Rules for the standard status, feature and interface requests, in each state that defines them (USB 1.1, 9.4). */
import { DIRECTION_IN, Recipient, request } from '../../../../descriptors/setup.js';
import {
  type DeviceDriver,
  feature,
  getInterface,
  getStatus,
  PROBE_REQUEST,
  halt,
  hasToggle,
  remoteWakeup,
  setInterface,
} from '../harness/device-driver.js';
import type { HubDriver } from '../harness/hub-driver.js';
import { DETECTION_MS } from '../harness/port-driver.js';
import { formatReply } from '../harness/format.js';
import type { DeviceRule } from './rule.js';

const { Device, Interface, Endpoint } = Recipient;
const UNCONFIGURED = 'the device is not configured';
/** The chip has too few endpoints for any firmware to use this one. */
const NO_SUCH_ENDPOINT = 0x8f;

function haltable(device: DeviceDriver): DeviceDriver['endpoints'] {
  const endpoints = device.endpoints.filter(hasToggle);
  return endpoints.length > 0 ? endpoints : device.test.skip('the device has no bulk or interrupt endpoint');
}

function expectHalt(device: DeviceDriver, endpoint: number, packetSize: number, halted: boolean): void {
  const { host, test } = device;
  device.expect(getStatus(Endpoint, endpoint), [halted ? 1 : 0, 0], halted ? 'halted' : 'not halted');
  const reply = host.poll(endpoint, packetSize);
  if (reply !== undefined && (reply === 'STALL') === halted) return;
  const location = host.responseLocation(endpoint & ~DIRECTION_IN);
  test.fail({ expected: halted ? 'a STALL' : 'data or a NAK', seen: formatReply(reply), location });
}

/** Leaves a port change pending, so that the hub's status change endpoint always has data to send. */
function causeChange(hub: HubDriver): void {
  const [receptacle] = hub.receptacles;
  hub.powerAll();
  receptacle.plug();
  hub.device.precondition('port-connect', () => receptacle.expectStatus({ C_PORT_CONNECTION: 1 }, DETECTION_MS));
}

export const REQUEST_RULES: readonly DeviceRule[] = [
  {
    id: 'device-status',
    section: '9.4.5',
    title: "The device's status is two bytes, and agrees with its descriptor",
    run(device) {
      device.toAddress();
      for (const next of [() => device.configure(), () => {}]) {
        const answer = device.ask(getStatus());
        // A device that can be self-powered may currently be running on bus power.
        const power = device.isSelfPowered ? answer.data[0] & 1 : 0;
        device.expect(getStatus(), [power, 0], 'remote wake-up off, and the power source as described', answer);
        next();
      }
    },
  },
  {
    id: 'interface-status',
    section: '9.4.5',
    title: 'Each interface has a status, once the device is configured',
    run(device) {
      device.toAddress();
      device.expectStall(getStatus(Interface), UNCONFIGURED, 'warn');
      device.configure();
      const count = device.interfaceNumbers.length;
      for (const number of device.interfaceNumbers)
        device.expect(getStatus(Interface, number), [0, 0], 'all bits are reserved');
      device.expectStall(getStatus(Interface, count), 'there is no such interface');
    },
  },
  {
    id: 'endpoint-status',
    section: '9.4.5',
    title: 'Each endpoint has a status, but only endpoint 0 has one before the device is configured',
    run(device) {
      device.toAddress();
      const addresses = device.endpoints.map(({ bEndpointAddress }) => bEndpointAddress);
      device.expect(getStatus(Endpoint, 0), [0, 0], 'not halted');
      for (const address of addresses) device.expectStall(getStatus(Endpoint, address), UNCONFIGURED);
      device.configure();
      for (const address of [0, ...addresses]) device.expect(getStatus(Endpoint, address), [0, 0], 'not halted');
      device.expectStall(getStatus(Endpoint, NO_SUCH_ENDPOINT), 'there is no such endpoint');
    },
  },
  {
    id: 'remote-wakeup',
    section: '9.4.9',
    title: 'Remote wake-up can be set and cleared, if it is offered',
    run(device) {
      device.toConfigured();
      if (!device.offersWakeup) return device.expectStall(remoteWakeup(true), 'bmAttributes does not offer it', 'warn');
      const power = device.precondition('device-status', () => device.ask(getStatus())).data[0] & 1;
      for (const on of [true, false]) {
        device.ask(remoteWakeup(on));
        device.expect(getStatus(), [power | (on ? 2 : 0), 0], `remote wake-up ${on ? 'on' : 'off'}`);
      }
    },
  },
  {
    id: 'endpoint-halt',
    section: '9.4.5',
    title: 'A halted endpoint stalls, until the halt is cleared or the device is configured again',
    run(device) {
      device.toConfigured();
      for (const { bEndpointAddress: endpoint, wMaxPacketSize } of haltable(device)) {
        for (const release of [() => device.ask(halt(false, endpoint)), () => device.configure()]) {
          device.ask(halt(true, endpoint));
          expectHalt(device, endpoint, wMaxPacketSize, true);
          release();
          expectHalt(device, endpoint, wMaxPacketSize, false);
        }
      }
      device.expectStall(halt(true, NO_SUCH_ENDPOINT), 'there is no such endpoint');
    },
  },
  {
    id: 'toggle-reset',
    section: '9.4.5',
    title: 'Clearing a halt, or configuring, starts an endpoint at DATA0',
    run(device, asHub) {
      const { host, test } = device;
      device.toConfigured();
      const hub = host.isHub ? asHub() : undefined;
      const [endpoint] = haltable(device).filter(({ bEndpointAddress }) => bEndpointAddress & DIRECTION_IN);
      const sends = (): boolean =>
        test.waitUntil(
          DETECTION_MS,
          () => typeof host.poll(endpoint.bEndpointAddress, endpoint.wMaxPacketSize) === 'object',
        );
      if (hub) causeChange(hub);
      if (!endpoint || !sends()) test.skip('no endpoint sends anything by itself');
      // Each packet leaves the toggle at DATA1. `PacketHost` checks that the next one, after the request, is DATA0.
      device.precondition('endpoint-halt', () => device.ask(halt(false, endpoint.bEndpointAddress)));
      sends();
      device.configure();
      if (hub) causeChange(hub);
      sends();
    },
  },
  {
    id: 'interface',
    section: '9.4.10',
    title: 'Each setting of an interface can be chosen and read back',
    run(device) {
      device.toAddress();
      if (device.host.isHub) device.test.skip('GET_INTERFACE and SET_INTERFACE are undefined for a hub (11.16.1)');
      device.expectStall(getInterface(0), UNCONFIGURED);
      device.configure();
      const { interfaces } = device.configuration;
      for (const number of device.interfaceNumbers) {
        const settings = interfaces.filter(({ bInterfaceNumber }) => bInterfaceNumber === number);
        device.expect(getInterface(number), [0], 'the default setting');
        // An interface with one setting may refuse to be set.
        for (const { bAlternateSetting } of settings.length > 1 ? settings.toReversed() : []) {
          device.ask(setInterface(number, bAlternateSetting));
          device.expect(getInterface(number), [bAlternateSetting], 'what was set');
        }
        device.expectStall(setInterface(number, settings.length), 'there is no such setting');
      }
      device.expectStall(getInterface(device.interfaceNumbers.length), 'there is no such interface');
    },
  },
  {
    id: 'request-error',
    section: '9.2.7',
    title: 'An unknown request is stalled, and the next one works',
    run(device) {
      device.toAddress();
      for (const next of [() => device.configure(), () => {}]) {
        for (const bRequest of [2, 4, 13, 0x80, 0xff]) {
          device.expectStall(request(Device, bRequest), 'no standard request has that number');
          device.expectStall(request(DIRECTION_IN, bRequest, 0, 0, 2), 'no standard request has that number');
          device.ask(PROBE_REQUEST);
        }
        device.expectStall(feature(true, Device, 0x7f), 'there is no such feature');
        next();
      }
    },
  },
];
