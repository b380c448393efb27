/** The schemas of the library's arguments, built with base/shapes.ts. */
import { z } from 'zod';
import { PROM_SIZE } from '../../../chip/opcodes.js';
import { hex } from '../../../common/hex.js';
import { DIRECTION_IN, type Setup } from '../../../descriptors/setup.js';
import { controlTransfer, type Transfer } from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { bytes, FLAG, integer, list, parsed, perPort, record, shownAsCode, verify } from '../../base/shapes.js';
import * as words from '../../base/words.js';
import { type Wiring, wiringOf } from '../board/board.js';
import { EEPROM_BYTES } from '../board/eeprom.js';
import { SPOILING_KINDS, type TransferFault, whyIneffective } from '../ports/transfer-fault.js';
import { FAULT_FIELDS } from '../ports/fault-fields.js';
import { EMBEDDED_PORT } from '../ports/port.js';

const MAX_TRANSFER_BYTES = 1 << 24;
/** Just under the 23 years for which the cycle count stays exact. */
const MAX_RUN_MS = 7e11;

/**
 * Throws if a function got more arguments than its signature has: `suspend(100)` would not do what it seems to. The
 * index and array that `map` and `forEach` pass to a callback are allowed.
 */
export function refuseExtra(given: ArrayLike<unknown>, signature: string): void {
  const count = signature.endsWith('()') ? 0 : signature.split(',').length;
  const [item, index, array] = Array.from(given);
  if (typeof index === 'number' && (given.length === 3 ? Array.isArray(array) : item === undefined)) return;
  const extra = Array.from(given).find((value, at) => at >= count && value !== undefined);
  if (extra !== undefined) throw new TypeError(`${signature} has no use for the argument ${shownAsCode(extra)}`);
}

export const BYTE = integer(0, 0xff);
export const WORD = integer(0, 0xffff);
export const DATA = bytes(MAX_TRANSFER_BYTES);
export const MILLISECONDS = parsed(words.milliseconds(0, MAX_RUN_MS));
export const PORT = parsed(words.parsePort);
export const PIN = parsed(words.parsePin);
const LEVEL = parsed(words.parseLevel);
const LENGTH = integer(0, MAX_TRANSFER_BYTES);

/** The level at which to hold a pin, or undefined to release it. */
export const HOLD = parsed((value) => {
  const hold = words.parseHold(typeof value === 'boolean' ? Number(value) : (value ?? 'release'));
  return hold === 'release' ? undefined : words.parseLevel(hold);
});

export const ENDPOINT = BYTE.refine((address) => (address & ~DIRECTION_IN) < 16, {
  error: '0x00 to 0x0F, or 0x80 to 0x8F',
});

const FIRMWARE_FIELDS = z.object({
  image: z.instanceof(Uint8Array).refine(({ length }) => length <= PROM_SIZE),
  symbols: z.instanceof(Map),
  spans: z.custom(Array.isArray),
});
export const FIRMWARE = z.custom<Firmware>((value) => FIRMWARE_FIELDS.safeParse(value).success, {
  error: 'what loadFirmware, assemble or builtinFirmware returns',
});

export const WIRING: z.ZodType<Wiring> = record({
  power: perPort(words.parsePowerPin),
  powerLevel: LEVEL,
  overCurrent: perPort(words.parseSensePin),
  overCurrentLevel: LEVEL,
  eeprom: bytes(EEPROM_BYTES),
  doubts: parsed(words.parseDoubts),
  ramSeed: parsed(words.parseSeed),
})
  .partial()
  .pipe(parsed((changes) => wiringOf(changes as Partial<Wiring>)) as z.ZodType<Wiring, never>);

export const SETUP = record({ bmRequestType: BYTE, bRequest: BYTE, wValue: WORD, wIndex: WORD, wLength: WORD });

export const TRANSFER: z.ZodType<Transfer> = record({
  endpoint: ENDPOINT,
  length: LENGTH.optional(),
  data: DATA.optional(),
  setup: SETUP.optional(),
  packets: list(record({ offset: LENGTH, length: LENGTH })).optional(),
  interval: WORD.optional(),
  shortNotOk: FLAG.optional(),
  zeroPacket: FLAG.optional(),
}).transform((transfer, context) => {
  const { endpoint, data, setup, packets } = transfer;
  const reads = (endpoint & DIRECTION_IN) !== 0;
  const length = transfer.length ?? (reads ? setup?.wLength : data?.length);
  function expected(key: keyof Transfer, message: string): never {
    context.addIssue({ code: 'custom', path: [key], input: transfer[key], message });
    return z.NEVER;
  }
  if (reads && data) return expected('data', 'none for an IN endpoint');
  if (length === undefined) return reads ? expected('length', 'the most to read') : expected('data', 'bytes to send');
  if (!reads && (data?.length ?? 0) !== length) return expected('data', `${length} bytes, as length says`);
  if (!setup && (endpoint & ~DIRECTION_IN) === 0) return expected('setup', 'a request, for endpoint 0');
  if (setup && length > 0 && (setup.bmRequestType ^ endpoint) & DIRECTION_IN) {
    return expected('endpoint', 'the direction that bmRequestType has');
  }
  if (setup && packets) return expected('packets', 'none in a control transfer');
  if (packets?.some((packet) => packet.offset + packet.length > length)) {
    return expected('packets', `each to lie within the ${length} bytes of the transfer`);
  }
  return { ...transfer, length };
});

/** Checks the arguments of `control`, whose data may be left out, and gives those of `transfer`. */
export function verifyControl<Options>(
  setup: Setup,
  second?: Uint8Array | Options,
  third?: Options,
): [Transfer, Options | undefined] {
  const isOptions = third === undefined && words.isTable(second) && second.constructor === Object;
  const { bmRequestType, wLength } = verify('setup', SETUP, setup);
  const data = verify('data', DATA.nullish(), isOptions ? undefined : second) ?? undefined;
  if (data?.length && bmRequestType & DIRECTION_IN) {
    throw new TypeError(`data: expected none, since bmRequestType ${hex(bmRequestType)} reads`);
  }
  if (data?.length && data.length !== wLength) {
    throw new TypeError(
      `data: expected ${wLength} bytes, as wLength says, not ${data.length}; transfer() can send either`,
    );
  }
  return [controlTransfer(setup, data), isOptions ? second : third];
}

const FAULT_KIND = z.looseObject({ kind: parsed(words.oneOf(SPOILING_KINDS)) }, { error: '{ kind, port }' });

/** Checks a fault. Its `kind` decides which other keys it may have. */
export function verifyFault(fault: unknown): TransferFault {
  const { kind, ...fields } = verify('fault', FAULT_KIND, fault);
  const shape: z.ZodRawShape = FAULT_FIELDS[kind];
  const whole = { kind, ...verify('fault', record(shape), fields) } as TransferFault;
  const whyNoEffect = whyIneffective(whole);
  if (whyNoEffect) throw new TypeError(`fault: ${whyNoEffect}`);
  return whole;
}

export const SUBMIT_OPTIONS = record({ port: parsed(words.wholeNumber(1, EMBEDDED_PORT)).optional() });
export const TRANSFER_OPTIONS = record({
  ...SUBMIT_OPTIONS.shape,
  timeoutMs: parsed(words.milliseconds(0, Number.MAX_VALUE)).optional(),
});
