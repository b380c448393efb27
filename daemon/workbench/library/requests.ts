/** The library's builders of setup packets. Requests, descriptor types and port features go by name or by number. */
import * as hub from '../../../descriptors/hub.js';
import { DEVICE_BYTES } from '../../../descriptors/parse.js';
import * as standard from '../../../descriptors/setup.js';
import { DescriptorType, Request, type Setup } from '../../../descriptors/setup.js';
import type { Result } from '../../../descriptors/transfer.js';
import { code, integer, parsed, verify } from '../../base/shapes.js';
import { isTable, wholeNumber } from '../../base/words.js';
import { BYTE, DATA, refuseExtra, WORD } from '../../machine/bench/arguments.js';

/** The largest length that works with firmware that reads only the low byte of `wLength`. */
const ANY_DESCRIPTOR_BYTES = 255;

const REQUEST = code(Request, BYTE);
const TYPE = code(DescriptorType, BYTE, { CONFIGURATION: ['config'] });
const ADDRESS = integer(0, 127);
/** Nonexistent port numbers are accepted, so that a test can see how firmware handles them. */
const PORT = parsed(wholeNumber(0, 0xff));
const FEATURE = code(
  hub.PortFeature,
  WORD,
  Object.fromEntries(Object.keys(hub.PortFeature).map((name) => [name, [name.replace('PORT_', '')]])),
);
const PORT_STATUS = DATA.refine(({ length }) => length === 4, { error: 'the 4 bytes that getPortStatus reads' });

type DescriptorName = keyof typeof DescriptorType | Lowercase<keyof typeof DescriptorType>;

export function request(
  bmRequestType: number,
  bRequest: number | keyof typeof Request,
  wValue = 0,
  wIndex = 0,
  wLength = 0,
): Setup {
  refuseExtra(arguments, 'request(bmRequestType, bRequest, wValue, wIndex, wLength)');
  return standard.request(
    verify('bmRequestType', BYTE, bmRequestType),
    verify('bRequest', REQUEST, bRequest),
    verify('wValue', WORD, wValue),
    verify('wIndex', WORD, wIndex),
    verify('wLength', WORD, wLength),
  );
}

/** Asks for 18 bytes of a device descriptor and 255 of any other, unless `length` is given. 'hub' is a class request. */
export function getDescriptor(type: number | DescriptorName, index = 0, length?: number, language = 0): Setup {
  refuseExtra(arguments, 'getDescriptor(type, index, length, language)');
  const number = verify('type', TYPE, type);
  const isDevice = number === DescriptorType.DEVICE;
  if (isDevice && length === undefined && index !== 0) {
    throw new TypeError(
      'index: a device has one device descriptor; its length comes third, as in getDescriptor(1, 0, 18)',
    );
  }
  const setup = standard.getDescriptor(
    number,
    verify('index', BYTE, index),
    verify('length', WORD.default(isDevice ? DEVICE_BYTES : ANY_DESCRIPTOR_BYTES), length),
    verify('language', WORD, language),
  );
  const ofClass = typeof type === 'string' && number === DescriptorType.HUB;
  return ofClass ? { ...setup, bmRequestType: setup.bmRequestType | standard.Kind.Class } : setup;
}

export function setAddress(address: number): Setup {
  refuseExtra(arguments, 'setAddress(address)');
  return standard.setAddress(verify('address', ADDRESS, address));
}

export function setConfiguration(value: number): Setup {
  refuseExtra(arguments, 'setConfiguration(value)');
  return standard.setConfiguration(verify('value', BYTE, value));
}

export function getPortStatus(port: number): Setup {
  refuseExtra(arguments, 'getPortStatus(port)');
  return hub.getPortStatus(verify('port', PORT, port));
}

export function setPortFeature(port: number, feature: hub.PortFeatureName | number): Setup {
  refuseExtra(arguments, 'setPortFeature(port, feature)');
  return hub.setPortFeature(verify('port', PORT, port), verify('feature', FEATURE, feature));
}

export function clearPortFeature(port: number, feature: hub.PortFeatureName | number): Setup {
  refuseExtra(arguments, 'clearPortFeature(port, feature)');
  return hub.clearPortFeature(verify('port', PORT, port), verify('feature', FEATURE, feature));
}

/** The names of the status and change bits that are set. */
export function parsePortStatus(data: Uint8Array | Result): hub.PortFeatureName[] {
  refuseExtra(arguments, 'parsePortStatus(data)');
  return hub.parsePortStatus(verify('data', PORT_STATUS, isTable(data) && 'status' in data ? data.data : data));
}
