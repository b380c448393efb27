/**
 * What a recording's lines may hold. Unknown keys are ignored, since later releases may add some.
 * docs/recording-format.md describes the format.
 */
import { z } from 'zod';
import { READINGS } from '../../../chip/doubts.js';
import { PINS } from '../../../chip/gpio.js';
import { PORT_COUNT } from '../../../chip/hub.js';
import { DIRECTION_IN } from '../../../descriptors/setup.js';
import { isIn, NO_DATA } from '../../../descriptors/transfer.js';
import { LIMITS } from '../../../usbip/limits.js';
import { EEPROM_BYTES } from '../../machine/board/eeprom.js';
import { REGISTERS } from '../../machine/probes/agent/formula.js';
import type { Entry } from '../../machine/export/entries.js';
import { FAULT } from '../../service/control/commands.js';
import { FIRMWARE_JSON } from '../../service/control/firmware-json.js';

const upTo = (most: number): z.ZodNumber => z.int().min(0).max(most);
const [byte, word, length, number] = [0xff, 0xffff, LIMITS.transferBytes, Number.MAX_SAFE_INTEGER].map(upTo);
const port = upTo(PORT_COUNT).min(1);
const flag = z.literal(true).optional();
const level = z.literal([0, 1]);
const bytes = z.string().transform((text): Uint8Array => {
  const { buffer, byteOffset, length } = Buffer.from(text, 'base64');
  return new Uint8Array(buffer, byteOffset, length);
});
const packetsOf = <T>(packet: z.ZodType<T>): z.ZodOptional<z.ZodType<T[]>> =>
  z.array(packet).max(LIMITS.isoPackets).optional();

const transfer = z
  .object({
    endpoint: byte.refine((address) => (address & ~DIRECTION_IN) < 16, { error: 'USB has no such endpoint' }),
    length,
    data: bytes.optional(),
    setup: z.object({ bmRequestType: byte, bRequest: byte, wValue: word, wIndex: word, wLength: word }).optional(),
    packets: packetsOf(z.object({ offset: length, length })),
    interval: number.optional(),
    shortNotOk: z.boolean().optional(),
    zeroPacket: z.boolean().optional(),
  })
  .transform((one) => (isIn(one) ? one : { data: NO_DATA, ...one }))
  .refine((one) => (one.data?.length ?? one.length) === one.length, { error: 'its data has another length' })
  .refine(({ packets = [], length }) => packets.every((packet) => packet.offset + packet.length <= length), {
    error: 'a packet lies outside it',
  });

const result = z.object({
  status: z.int32(),
  actualLength: length,
  data: bytes.default(NO_DATA),
  packets: packetsOf(z.object({ status: z.int32(), actualLength: length })),
  startFrame: z.int().optional(),
});

const board = z.object({
  power: z.array(z.enum([...PINS, 'always'])).length(PORT_COUNT),
  powerLevel: level,
  overCurrent: z.array(z.enum([...PINS, 'none'])).length(PORT_COUNT),
  overCurrentLevel: level,
  eeprom: bytes.refine(({ length }) => length <= EEPROM_BYTES, { error: 'it is too large' }).optional(),
  doubts: z.array(z.enum(READINGS)).optional(),
  ramSeed: z.int().optional(),
});

const edit = z.union([
  z.object({ register: z.enum(REGISTERS), value: z.int() }),
  z.object({ space: z.enum(['ram', 'io']), address: byte, bytes: z.array(byte).max(0x100) }),
]);

function entry<const Type extends string, Shape extends z.ZodRawShape>(
  type: Type,
  shape: Shape,
): z.ZodObject<{ type: z.ZodLiteral<Type>; cycle: z.ZodNumber; early: typeof flag; held: typeof flag } & Shape> {
  return z.object({ type: z.literal(type), cycle: number, early: flag, held: flag, ...shape });
}

const [connection, request] = [number, number];

export const ENTRY: z.ZodType<Entry> = z.discriminatedUnion('type', [
  entry('start', { firmware: FIRMWARE_JSON, board, keepRemoteWakeup: z.boolean(), revision: number.optional() }),
  entry('attach', { connection, lane: byte }),
  entry('attached', { connection, outcome: z.enum(['granted', 'busy', 'unknown', 'failed']) }),
  entry('detach', { connection }),
  entry('dropped', { connection, reason: z.string() }),
  entry('request', { request, connection, transfer }),
  entry('cancel', { request }),
  entry('reply', { port, request: request.optional(), cancelled: flag, result }),
  entry('answer', { request, relayed: flag, result }),
  entry('plug', { port, speed: z.enum(['low', 'full', 'high']), configurations: z.array(bytes).max(0xff).optional() }),
  entry('unplug', { port }),
  entry('fault', { fault: FAULT }),
  entry('power-cycle', {}),
  entry('edit', { edit }),
  entry('send', { toFunction: z.boolean(), transfer }),
  entry('unsend', {}),
  entry('time', {}),
  entry('end', { reason: z.string().optional() }),
]);

export const HEADER = z.object({
  version: z.int().min(1),
  release: z.string().max(100),
  hub: z.string().regex(/^\d{1,3}-\d{1,3}$/),
});

/** As much of an entry as the index needs. */
export const OUTLINE = z.object({ type: z.string(), cycle: number, reason: z.string().optional() });
