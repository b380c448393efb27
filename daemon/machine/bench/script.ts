/** Checks a user's device script against what USB allows at its speed (USB 1.1, 5.5.3 to 5.8.3, and 9.6). */
import { z } from 'zod';
import { buildConfiguration, type EndpointOutline, MAX_STRING_LENGTH } from '../../../descriptors/build.js';
import { DIRECTION_IN } from '../../../descriptors/setup.js';
import { bytes, integer, list, parsed, record, TEXT, verify } from '../../base/shapes.js';
import { oneOf } from '../../base/words.js';
import { type Script, ScriptedDevice } from '../devices/scripted.js';
import { BYTE, DATA, ENDPOINT, WORD } from './arguments.js';

const upTo = (max: number): z.ZodType<number> => integer(1, max);
const sizes = (...values: number[]): z.ZodType<number> => z.literal(values, { error: values.join(' or ') });

/** For each speed, the endpoint types that exist and their valid packet sizes. */
const PACKET_SIZES: Record<'low' | 'full', Partial<Record<EndpointOutline['type'], z.ZodType<number>>>> = {
  low: { control: sizes(8), interrupt: upTo(8) },
  full: {
    control: sizes(8, 16, 32, 64),
    bulk: sizes(8, 16, 32, 64),
    interrupt: upTo(64),
    isochronous: integer(0, 1023),
  },
};
/** The valid values of bInterval. For an isochronous endpoint it is an exponent (USB 2.0, 9.6.6). */
const INTERVALS = { control: BYTE, bulk: BYTE, interrupt: upTo(255), isochronous: upTo(16) };

const CALLBACK = z.custom((value) => typeof value === 'function', { error: 'a function' }).optional();
const STRING = TEXT.max(MAX_STRING_LENGTH, { error: `at most ${MAX_STRING_LENGTH} characters` }).optional();
const REPLY = DATA.nullish();

function areDescriptors(all: Uint8Array): boolean {
  let at = 0;
  while (all[at] >= 2) at += all[at];
  return at === all.length;
}

const INTERFACE = record({
  class: z.tuple([BYTE, BYTE, BYTE], { error: '[class, subclass, protocol]' }).optional(),
  extra: bytes(0xffff)
    .refine(areDescriptors, { error: 'whole descriptors, each with its length first' })
    .transform((all) => [...all])
    .optional(),
  endpoints: list(
    record({
      address: ENDPOINT.refine((address) => address & ~DIRECTION_IN, { error: 'another endpoint than 0' }),
      type: parsed(
        oneOf(['control', 'isochronous', 'bulk', 'interrupt'], { isochronous: ['iso'], interrupt: ['int'] }),
      ),
      packetSize: WORD,
      interval: BYTE.optional(),
    }),
  ).default([]),
});

const SCRIPT = record({
  idVendor: WORD,
  idProduct: WORD,
  bDeviceClass: BYTE.optional(),
  manufacturer: STRING,
  product: STRING,
  speed: parsed(oneOf(['low', 'full'], { low: ['low speed'], full: ['full speed'] })).default('full'),
  interfaces: list(INTERFACE, 0xff),
  onRequest: CALLBACK,
  onIn: CALLBACK,
  onOut: CALLBACK,
  onConfigured: CALLBACK,
});

function checkEndpoints({ speed, interfaces }: z.infer<typeof SCRIPT>): void {
  const taken = new Set<number>();
  for (const [number, { endpoints }] of interfaces.entries()) {
    for (const [index, { address, type, packetSize, interval }] of endpoints.entries()) {
      const name = `script.interfaces[${number}].endpoints[${index}]`;
      const packetSizes = PACKET_SIZES[speed][type];
      if (!packetSizes) throw new TypeError(`${name}.type: a ${speed}-speed device can have no ${type} endpoint`);
      verify(`${name}.packetSize, for ${type} at ${speed} speed`, packetSizes, packetSize);
      verify(`${name}.interval`, INTERVALS[type].optional(), interval);
      if (taken.has(address)) throw new TypeError(`${name}.address: another endpoint has 0x${address.toString(16)}`);
      taken.add(address);
    }
  }
}

/** Checks a script and makes its device. Callbacks get the script as `this`, since it may be a class instance. */
export function scriptedDevice(script: Script): ScriptedDevice {
  const outline = verify('script', SCRIPT, script);
  checkEndpoints(outline);
  verify("the length of script's configuration", WORD, buildConfiguration(outline).length);
  const reply = (name: string, data: unknown): Uint8Array | undefined =>
    verify(`what script.${name} returned`, REPLY, data) ?? undefined;
  return new ScriptedDevice({
    ...outline,
    onRequest: (setup, data) => reply('onRequest', script.onRequest?.(setup, data)),
    onIn: (endpoint, length) => reply('onIn', script.onIn?.(endpoint, length)),
    onOut: (endpoint, data) => script.onOut?.(endpoint, data),
    onConfigured: (configured) => script.onConfigured?.(configured),
  });
}
