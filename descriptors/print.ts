/** Formats device ids and control requests for people to read. */
import { lowerHex } from '../common/hex.js';
import { HubFeature, PortFeature } from './hub.js';
import type { DeviceDescriptor } from './parse.js';
import {
  DescriptorType,
  DIRECTION_IN,
  Feature,
  Kind,
  KIND_MASK,
  Recipient,
  RECIPIENT_MASK,
  Request,
  type Setup,
} from './setup.js';

function nameIn(table: Readonly<Record<string, number>>, value: number): string | undefined {
  return Object.keys(table).find((name) => table[name] === value);
}

/** VID:PID, as lsusb writes it. */
export function idOf({ idVendor, idProduct }: Pick<DeviceDescriptor, 'idVendor' | 'idProduct'>): string {
  return `${lowerHex(idVendor, 4, '')}:${lowerHex(idProduct, 4, '')}`;
}

/** Returns text such as `SetPortFeature PORT_RESET, port 2`. Only standard and hub requests are known by name. */
export function describeRequest(setup: Setup, mayBeHub = true): string {
  const kind = setup.bmRequestType & KIND_MASK;
  if (kind === Kind.Standard) return standardRequest(setup) ?? otherRequest(setup);
  return (kind === Kind.Class && mayBeHub ? hubRequest(setup) : undefined) ?? otherRequest(setup);
}

function standardRequest({ bmRequestType, bRequest, wValue, wIndex, wLength }: Setup): string | undefined {
  const name = nameIn(Request, bRequest);
  const recipient = ['device', `interface ${wIndex}`, `endpoint ${lowerHex(wIndex, 2)}`].at(
    bmRequestType & RECIPIENT_MASK,
  );
  if (!name || !recipient) return undefined;
  switch (bRequest) {
    case Request.GET_DESCRIPTOR: {
      const type = nameIn(DescriptorType, wValue >> 8) ?? `type ${lowerHex(wValue >> 8, 2)}`;
      const hasIndex = (wValue & 0xff) > 0 || type === 'STRING' || type === 'CONFIGURATION';
      return `${name} ${type}${hasIndex ? ` ${wValue & 0xff}` : ''}, ${wLength} bytes`;
    }
    case Request.SET_FEATURE:
    case Request.CLEAR_FEATURE:
      return `${name} ${nameIn(Feature, wValue) ?? wValue}, ${recipient}`;
    case Request.SET_ADDRESS:
    case Request.SET_CONFIGURATION:
      return `${name} ${wValue}`;
    case Request.SET_INTERFACE:
      return `${name} ${wValue}, ${recipient}`;
    default:
      return `${name}, ${recipient}`;
  }
}

function hubRequest({ bmRequestType, bRequest, wValue, wIndex, wLength }: Setup): string | undefined {
  const toPort = (bmRequestType & RECIPIENT_MASK) === Recipient.Other;
  if (!toPort && (bmRequestType & RECIPIENT_MASK) !== Recipient.Device) return undefined;
  if (bmRequestType & DIRECTION_IN) {
    if (bRequest === Request.GET_DESCRIPTOR && !toPort) return `GetHubDescriptor, ${wLength} bytes`;
    if (bRequest !== Request.GET_STATUS) return undefined;
    return toPort ? `GetPortStatus, port ${wIndex}` : 'GetHubStatus';
  }
  if (bRequest !== Request.SET_FEATURE && bRequest !== Request.CLEAR_FEATURE) return undefined;
  const verb = bRequest === Request.SET_FEATURE ? 'Set' : 'Clear';
  const feature = nameIn(toPort ? PortFeature : HubFeature, wValue) ?? wValue;
  return toPort ? `${verb}PortFeature ${feature}, port ${wIndex}` : `${verb}HubFeature ${feature}`;
}

function otherRequest({ bmRequestType, bRequest, wValue, wIndex, wLength }: Setup): string {
  const kind = nameIn(Kind, bmRequestType & KIND_MASK) ?? 'Reserved';
  const fields = `wValue ${lowerHex(wValue, 4)}, wIndex ${wIndex}, ${wLength} bytes`;
  return `${kind} request ${lowerHex(bRequest, 2)}, type ${lowerHex(bmRequestType, 2)}, ${fields}`;
}
