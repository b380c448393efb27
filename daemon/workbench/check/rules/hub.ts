/** Rules for a hub as a whole: descriptors, status, the status change endpoint, reset and wake-up (USB 1.1, 11). */
import { checkHub, checkHubConfiguration } from '../../../../descriptors/check.js';
import {
  clearPortFeature,
  getPortStatus,
  HubFeature,
  PortFeature,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import { Kind, Recipient, request } from '../../../../descriptors/setup.js';
import { feature } from '../harness/device-driver.js';
import { GET_HUB_STATUS, type HubDriver } from '../harness/hub-driver.js';
import { type Answer, locateByte } from '../harness/packet-host.js';
import { REACTION_MS, NO_CHANGE, DETECTION_MS } from '../harness/port-driver.js';
import type { HubRule } from './rule.js';
import { formatBytes } from '../harness/format.js';

const CHARACTERISTICS_OFFSET = 3;

/** Fails unless, within `ms`, the status change endpoint reports exactly these ports, or NAKs if there are none. */
function expectBitmap(hub: HubDriver, ports: readonly number[], ms: number): void {
  const { test } = hub;
  const bits = ports.reduce((sum, port) => sum | (1 << port), 0);
  const expected = ports.length > 0 ? formatBytes(hub.bitmapOf(bits)) : 'a NAK';
  const textOf = (answer: Answer | undefined): string => (answer ? formatBytes(answer.data) : 'a NAK');
  const matches = (answer: Answer | undefined): boolean => textOf(answer) === expected;
  const answer = test.readUntil(ms, () => hub.poll(), matches);
  if (matches(answer)) return;
  test.fail({
    expected: `${expected}, since ${ports.length > 0 ? `port ${ports.join(' and ')} has changed` : 'no change is pending'}`,
    seen: textOf(answer),
    location: answer && ports.length > 0 ? locateByte(answer, 0) : test.cause.location(),
  });
}

export const HUB_RULES: readonly HubRule[] = [
  {
    id: 'hub-descriptor',
    section: '11.15.2.1',
    title: 'The hub descriptor is well formed',
    run({ device, described, protection, test }) {
      device.report(described, checkHub(described.data));
      if (protection !== 'none' || !device.isSelfPowered) return;
      const expected = 'over-current protection, which only a bus-powered hub may lack';
      const location = locateByte(described, CHARACTERISTICS_OFFSET);
      test.warn({ when: described.asked, expected, seen: 'none in wHubCharacteristics', location });
    },
  },
  {
    id: 'hub-configuration',
    section: '11.15.1',
    title: 'The hub has one interface, with one interrupt IN endpoint',
    run({ device, ports }) {
      const [{ answer }] = device.configurations;
      device.report(answer, checkHubConfiguration(answer.data, ports.length), 'reading configuration 0');
    },
  },
  {
    id: 'hub-status',
    section: '11.16.2.5',
    title: "The hub's status is four bytes, and its changes can be cleared",
    run({ device }) {
      for (const selector of Object.values(HubFeature)) device.ask(feature(false, Kind.Class, selector));
      const answer = device.ask(GET_HUB_STATUS);
      device.expect(GET_HUB_STATUS, [answer.data[0] & 1, 0, 0, 0], 'no over-current, and no change', answer);
    },
  },
  {
    id: 'port-status',
    section: '11.16.2.6',
    title: 'Each port has a status, and starts with nothing to report',
    run({ ports }) {
      for (const port of ports)
        port.expectStatus({ PORT_ENABLE: 0, PORT_SUSPEND: 0, PORT_RESET: 0, C_PORT_RESET: 0 }, 0);
    },
  },
  {
    id: 'hub-request-error',
    section: '11.16.2',
    title: 'A port, feature or request that does not exist is refused',
    run({ device, ports }) {
      for (const port of [0, ports.length + 1]) {
        device.expectStall(getPortStatus(port), 'there is no such port');
        device.expectStall(setPortFeature(port, PortFeature.PORT_POWER), 'there is no such port');
        device.expectStall(clearPortFeature(port, PortFeature.PORT_POWER), 'there is no such port');
      }
      device.expectStall(setPortFeature(1, 0x30), 'there is no such feature');
      device.expectStall(clearPortFeature(1, 0x30), 'there is no such feature');
      device.expectStall(feature(false, Kind.Class, 0x30), 'there is no such feature');
      device.expectStall(request(Kind.Class | Recipient.Other, 0x30, 0, 1), 'there is no such request');
    },
  },
  {
    id: 'status-endpoint',
    section: '11.13.4',
    title: 'The status change endpoint reports each changed port until its change is cleared',
    run(hub) {
      const receptacles = hub.powerUp();
      expectBitmap(hub, [], REACTION_MS);
      const changed: number[] = [];
      for (const receptacle of receptacles) {
        receptacle.plug();
        changed.push(receptacle.number);
        expectBitmap(hub, changed, DETECTION_MS);
        expectBitmap(hub, changed, REACTION_MS);
      }
      for (const receptacle of receptacles) {
        receptacle.clear('C_PORT_CONNECTION');
        changed.shift();
        expectBitmap(hub, changed, REACTION_MS);
      }
    },
  },
  {
    id: 'change-bits',
    section: '11.13.2',
    title: 'A change bit stays set until the host clears that bit',
    run(hub) {
      for (const receptacle of hub.powerUp()) {
        receptacle.plug();
        hub.device.precondition('port-connect', () => receptacle.expectStatus({ C_PORT_CONNECTION: 1 }, DETECTION_MS));
        receptacle.expectStableStatus({ C_PORT_CONNECTION: 1 });
        receptacle.set('PORT_RESET');
        hub.device.precondition('port-reset', () => receptacle.expectStatus({ C_PORT_RESET: 1 }, DETECTION_MS));
        receptacle.clear('C_PORT_CONNECTION');
        receptacle.expectStatus({ C_PORT_CONNECTION: 0, C_PORT_RESET: 1, PORT_CONNECTION: 1 });
        receptacle.clear('C_PORT_RESET');
        receptacle.expectStatus({ ...NO_CHANGE, PORT_CONNECTION: 1, PORT_ENABLE: 1 });
      }
    },
  },
  {
    id: 'hub-reset',
    section: '11.10',
    title: 'A reset of the hub turns its ports off',
    run(hub) {
      const { device, test } = hub;
      const [receptacle] = hub.powerUp();
      receptacle.bringUp();
      device.toAddress();
      if (hub.switching !== 'none') receptacle.expectPower(false);
      const { cause } = test;
      device.configure();
      test.cause = cause;
      receptacle.expectStatus({ PORT_ENABLE: 0, ...(hub.switching !== 'none' && { PORT_POWER: 0 }) });
    },
  },
  {
    id: 'hub-wakeup',
    section: '11.9',
    title: 'A plug-in wakes a suspended host, if the host has allowed that',
    run(hub) {
      const { device, test } = hub;
      const { bus } = test.bench.machine;
      if (!device.offersWakeup) test.skip('the hub does not offer remote wake-up');
      const [receptacle] = hub.powerUp();
      for (const allowed of [false, true, false]) {
        device.allowWakeup(allowed);
        device.upstream.suspend();
        test.wait(2 * REACTION_MS);
        const before = bus.remoteWakeups;
        receptacle.plug();
        if (test.waitUntil(DETECTION_MS, () => bus.remoteWakeups > before) !== allowed) {
          const [expected, seen] = allowed
            ? ['a remote wake-up', 'none']
            : ['no remote wake-up, since the host has not enabled it', 'a remote wake-up'];
          test.fail({ expected, seen });
        }
        device.upstream.resume();
        receptacle.connect();
        receptacle.detach();
      }
    },
  },
  {
    id: 'embedded-port',
    section: '11.5',
    title: "An embedded function's port connects, resets, suspends and resumes",
    run(hub) {
      const port = hub.embedded;
      hub.powerAll();
      port.connect();
      port.enable();
      port.suspend();
      port.resume();
      port.clear('PORT_ENABLE');
      port.expectStatus({ PORT_ENABLE: 0, PORT_CONNECTION: 1 });
    },
  },
];
