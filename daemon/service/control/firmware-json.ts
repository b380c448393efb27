/** Firmware as JSON. The client loads the file and sends this, since the service may be unable to read the file. */
import { z } from 'zod';
import { PROM_USABLE } from '../../../chip/opcodes.js';
import type { Firmware } from '../../../firmware/firmware.js';

const place = { file: z.string(), line: z.int() };
const SYMBOL = z.object({
  value: z.number(),
  kind: z.enum(['label', 'constant']),
  space: z.enum(['ram', 'io']).optional(),
  ...place,
});

export const FIRMWARE_JSON = z.object({
  name: z.string(),
  image: z
    .base64()
    .transform((text): Uint8Array => new Uint8Array(Buffer.from(text, 'base64')))
    .refine(({ length }) => length <= PROM_USABLE, { error: `the PROM holds ${PROM_USABLE} bytes` }),
  symbols: z
    .array(z.tuple([z.string(), SYMBOL]))
    .default([])
    .transform((entries) => new Map(entries)),
  spans: z
    .array(z.object({ address: z.int(), size: z.int(), kind: z.enum(['code', 'data', 'padding']), ...place }))
    .default([]),
  sources: z
    .array(z.tuple([z.string(), z.string()]))
    .transform((entries) => new Map(entries))
    .optional(),
  warnings: z.array(z.string()).default([]),
});

/** Larger sources are left out. They are optional in a recording, and could exceed the socket's line limit. */
const MAX_SOURCES_BYTES = 2 ** 20;

export function firmwareToJson(firmware: Firmware): z.input<typeof FIRMWARE_JSON> {
  const { name, image, symbols, spans, warnings } = firmware;
  const sources = firmware.sources && [...firmware.sources];
  return {
    name,
    image: Buffer.from(image).toString('base64'),
    symbols: [...symbols],
    spans: [...spans],
    ...(sources && Buffer.byteLength(JSON.stringify(sources)) <= MAX_SOURCES_BYTES && { sources }),
    warnings: [...warnings],
  };
}
