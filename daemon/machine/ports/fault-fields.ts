/** Parsers for the fields of a transfer fault, shared by the control socket and the library. */
import { DIRECTION_IN, Request } from '../../../descriptors/setup.js';
import { parsed } from '../../base/shapes.js';
import { lookUp, milliseconds, parsePort, parseShare, refuse, textOf, wholeNumber } from '../../base/words.js';
import type { TransferFilter } from './transfer-fault.js';

const REQUEST_NAMES = Object.keys(Request) as (keyof typeof Request)[];
const findRequest = lookUp(REQUEST_NAMES);
const parseByte = wholeNumber(0, 0xff);
const WORD = parsed(wholeNumber(0, 0xffff));
const MAX_TRANSFERS = 2 ** 32 - 1;

/** Reads 0x81, 129, 1in or "EP 1 IN". */
function parseEndpoint(value: unknown): number {
  const [, digits, direction] = /^(?:ep\s*)?(0x[\da-f]+|\d+)[\s_-]*(in|out)?$/.exec(textOf(value).toLowerCase()) ?? [];
  const address = Number(digits) + (direction === 'in' && Number(digits) < DIRECTION_IN ? DIRECTION_IN : 0);
  if (address % DIRECTION_IN < 16 && address < (direction === 'out' ? DIRECTION_IN : 0x100)) {
    return address === DIRECTION_IN ? 0 : address;
  }
  return refuse(value, "an endpoint's address, 0x00 to 0x0F or 0x80 to 0x8F, or as in 1in or 2out");
}

function parseRequest(value: unknown): TransferFilter['request'] {
  if (/^\d/.test(textOf(value))) return parseByte(value);
  return findRequest(value) ?? refuse(value, `the number of a request, or one of ${REQUEST_NAMES.join(', ')}`);
}

const SINGLE_HIT = {
  port: parsed(parsePort),
  endpoint: parsed(parseEndpoint).optional(),
  request: parsed(parseRequest).optional(),
  requestType: parsed(parseByte).optional(),
  value: WORD.optional(),
  index: WORD.optional(),
  after: parsed(wholeNumber(0, MAX_TRANSFERS)).optional(),
  rate: parsed(parseShare).default(1),
  seed: parsed(wholeNumber(-(2 ** 31), 2 ** 32 - 1)).default(0),
};
const COMMON = { ...SINGLE_HIT, count: parsed(wholeNumber(1, MAX_TRANSFERS)).optional() };

export const FAULT_FIELDS = {
  drop: COMMON,
  stall: COMMON,
  delay: { ...COMMON, ms: parsed(milliseconds(0.001, 3_600_000)).default(100) },
  short: { ...COMMON, bytes: WORD.optional() },
  damage: { ...COMMON, bits: parsed(wholeNumber(1, 1024)).optional() },
  unplug: SINGLE_HIT,
};
