/**
 * Rules for requests with one wrong field (USB 1.1, 9.2.7), and for requests whose result is unspecified. Hosts do not
 * depend on either kind, so these rules only warn.
 */
import { hex } from '../../../../common/hex.js';
import {
  clearPortFeature,
  getHubDescriptor,
  getPortStatus,
  HubFeature,
  PortFeature,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import {
  DescriptorType,
  DIRECTION_IN,
  Feature,
  Kind,
  KIND_MASK,
  Recipient,
  Request,
  request,
  setConfiguration,
  type Setup,
} from '../../../../descriptors/setup.js';
import {
  type DeviceDriver,
  feature,
  GET_CONFIGURATION,
  getInterface,
  getStatus,
  PROBE_REQUEST,
  halt,
  hasToggle,
  remoteWakeup,
  setInterface,
} from '../harness/device-driver.js';
import { GET_HUB_STATUS } from '../harness/hub-driver.js';
import type { DeviceRule } from './rule.js';

const HIGH_BYTE = 0x100;
const RESERVED_REQUESTS = [2, 4];

type Case = readonly [setup: Setup, because: string];

/** Variants of a request with the wrong direction, the reserved type, a wrong recipient or a reserved bRequest. */
function mistyped(setup: Setup, recipients: readonly number[]): Case[] {
  const { bmRequestType: type } = setup;
  const others = recipients.map((recipient) => ({ bmRequestType: (type & (DIRECTION_IN | KIND_MASK)) | recipient }));
  const changes = [{ bmRequestType: type ^ DIRECTION_IN, wLength: 0 }, { bmRequestType: type | KIND_MASK }, ...others];
  return [
    ...changes.map((change): Case => [
      { ...setup, ...change },
      `bmRequestType ${hex(change.bmRequestType)} is wrong for this request`,
    ]),
    ...(type & KIND_MASK ? [] : RESERVED_REQUESTS).map((bRequest): Case => [
      { ...setup, bRequest },
      'that bRequest is reserved',
    ]),
  ];
}

function withHighByte(setup: Setup, field: 'wValue' | 'wIndex'): Case {
  return [
    { ...setup, [field]: setup[field] | HIGH_BYTE },
    `${field} ${hex(setup[field] | HIGH_BYTE, 4)} is out of range`,
  ];
}

function standardCases(device: DeviceDriver): Case[] {
  const { Device, Interface, Endpoint, Other } = Recipient;
  const addresses = device.endpoints.filter(hasToggle).map(({ bEndpointAddress }) => bEndpointAddress);
  const wakeups = [true, false].map(remoteWakeup);
  const halts = addresses.slice(0, 1).flatMap((address) => [halt(true, address), halt(false, address)]);
  return [
    ...mistyped(getStatus(), [Other]),
    // Interface and Endpoint are valid recipients here, because class descriptors are read from them.
    ...mistyped(PROBE_REQUEST, [Other]),
    ...mistyped(GET_CONFIGURATION, [Interface, Endpoint, Other]),
    ...mistyped(setConfiguration(device.configuration.bConfigurationValue), [Interface, Endpoint, Other]),
    ...wakeups.flatMap((setup) => [...mistyped(setup, [Interface, Endpoint, Other]), withHighByte(setup, 'wValue')]),
    ...halts.flatMap((setup): Case[] => [
      ...mistyped(setup, [Device, Interface, Other]),
      withHighByte(setup, 'wValue'),
      withHighByte(setup, 'wIndex'),
      [{ ...setup, wValue: Feature.DEVICE_REMOTE_WAKEUP }, 'an endpoint has no such feature'],
    ]),
    withHighByte(getStatus(Interface), 'wIndex'),
    withHighByte(getStatus(Endpoint), 'wIndex'),
  ];
}

function hubCases(): Case[] {
  const recipients = [Recipient.Interface, Recipient.Endpoint];
  const writes = [setPortFeature(1, PortFeature.PORT_POWER), clearPortFeature(1, PortFeature.PORT_POWER)];
  const clear = feature(false, Kind.Class, HubFeature.C_HUB_OVER_CURRENT);
  const descriptor = getHubDescriptor(9);
  return [
    ...[GET_HUB_STATUS, getPortStatus(1), clear, ...writes].flatMap((setup) => mistyped(setup, recipients)),
    ...[getPortStatus(1), ...writes].map((setup) => withHighByte(setup, 'wIndex')),
    ...[clear, ...writes].map((setup) => withHighByte(setup, 'wValue')),
    [{ ...descriptor, wValue: descriptor.wValue + HIGH_BYTE }, 'there is no such type'],
    [{ ...descriptor, bRequest: Request.GET_CONFIGURATION }, 'the class has no such request'],
  ];
}

/** Requests whose result is unspecified. If only one answer besides a stall makes sense, it is listed too. */
function unspecifiedCases(device: DeviceDriver): [Setup, ArrayLike<number>?][] {
  const { Device, Endpoint } = Recipient;
  const stray = (setup: Setup): [Setup][] =>
    (['wValue', 'wIndex'] as const).flatMap((field) =>
      [1, HIGH_BYTE].map((bit): [Setup] => [{ ...setup, [field]: setup[field] ^ bit }]),
    );
  const standard: ReturnType<typeof unspecifiedCases> = [
    ...[getStatus(), GET_CONFIGURATION].flatMap(stray),
    [getStatus(Endpoint, DIRECTION_IN), [0, 0]],
    [halt(false, 0)],
    [request(Device, Request.SET_DESCRIPTOR, DescriptorType.DEVICE << 8)],
    [{ ...GET_CONFIGURATION, wLength: 0 }, []],
    [{ ...PROBE_REQUEST, wLength: 0 }, []],
  ];
  if (!device.host.isHub) return standard;
  const descriptor = getHubDescriptor(9);
  return [
    ...standard,
    ...[GET_HUB_STATUS, getPortStatus(1)].flatMap(stray),
    [getInterface(0), [0]],
    [setInterface(0, 0)],
    // USB 1.0 hosts ask for the hub descriptor with a wValue of 0.
    [{ ...descriptor, wValue: 0 }, device.precondition('hub-descriptor', () => device.ask(descriptor)).data],
    [setPortFeature(1, PortFeature.PORT_ENABLE)],
  ];
}

const UNSPECIFIED_RULE: DeviceRule = {
  id: 'open-request',
  section: '9.4',
  title: 'A request whose result USB 1.1 does not specify is answered or stalled, and does no harm',
  run(device) {
    const { host, test } = device;
    device.toConfigured();
    const { bConfigurationValue } = device.configuration;
    device.precondition('get-configuration', () =>
      device.expect(GET_CONFIGURATION, [bConfigurationValue], 'what was set'),
    );
    for (const [setup, bytes] of unspecifiedCases(device)) {
      const isHarmless = test.withWarningsOnly(() => {
        const answer = host.control(setup);
        if (bytes && !answer.stalled) device.expect(setup, bytes, 'or a stall', answer);
        device.expect(GET_CONFIGURATION, [bConfigurationValue], 'as before');
      });
      if (!isHarmless) device.toConfigured();
    }
  },
};

const MALFORMED_RULE: DeviceRule = {
  id: 'malformed-request',
  section: '9.2.7',
  title: 'A request with a wrong type, or a selector above 255, is stalled',
  run(device) {
    device.toConfigured();
    for (const [setup, because] of [...standardCases(device), ...(device.host.isHub ? hubCases() : [])]) {
      if (!device.test.withWarningsOnly(() => device.expectStall(setup, because))) device.toConfigured();
    }
  },
};

export const MALFORMED_RULES = [MALFORMED_RULE, UNSPECIFIED_RULE];
