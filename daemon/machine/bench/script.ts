/** Checks a user's script: its outline against what a device of its speed can be (USB 2.0, 5.5.3 to 5.8.3, and 9.6). */
import { z } from 'zod';
import { buildDescriptors, MAX_STRING_LENGTH } from '../../../descriptors/build.js';
import { DescriptorError, MAX_CONFIGURATIONS, splitDescriptors } from '../../../descriptors/parse.js';
import { DIRECTION_IN } from '../../../descriptors/setup.js';
import { type Speed, Status, type TransferType } from '../../../descriptors/transfer.js';
import { bytes, FLAG, integer, list, parsed, record, shownAsCode, TEXT, verify } from '../../base/shapes.js';
import { isTable, oneOf } from '../../base/words.js';
import { type Awaitable, isPromise, type Script } from '../devices/script.js';
import { BYTE, DATA, ENDPOINT, WORD } from './arguments.js';

const upTo = (max: number): z.ZodType<number> => integer(1, max);
const sizes = (...values: number[]): z.ZodType<number> => z.literal(values, { error: values.join(' or ') });

/** By speed, the types that an endpoint may have, and its packet sizes. */
const PACKET_SIZES: Record<Speed, Partial<Record<TransferType, z.ZodType<number>>>> = {
  low: { control: sizes(8), interrupt: upTo(8) },
  full: {
    control: sizes(8, 16, 32, 64),
    bulk: sizes(8, 16, 32, 64),
    interrupt: upTo(64),
    isochronous: integer(0, 1023),
  },
  high: { control: sizes(64), bulk: sizes(512), interrupt: upTo(1024), isochronous: integer(0, 1024) },
};

/** An interval is an exponent for an isochronous endpoint, and at high speed for an interrupt endpoint too. */
function intervalsOf(type: TransferType, speed: Speed): z.ZodType<number> {
  if (type === 'control' || type === 'bulk') return BYTE;
  return upTo(type === 'isochronous' || speed === 'high' ? 16 : 255);
}

export const FUNCTION = z.custom((value) => typeof value === 'function', { error: 'a function' });
const CALLBACK = FUNCTION.optional();
const STRING = TEXT.max(MAX_STRING_LENGTH, { error: `at most ${MAX_STRING_LENGTH} characters` });
const REPLY = DATA.nullish();

function areDescriptors(all: Uint8Array): boolean {
  let at = 0;
  while (all[at] >= 2) at += all[at];
  return at === all.length;
}

const SETTING = record({
  class: z.tuple([BYTE, BYTE, BYTE], { error: '[class, subclass, protocol]' }).optional(),
  name: STRING.optional(),
  extra: bytes(0xffff).refine(areDescriptors, { error: 'whole descriptors, each with its length first' }).optional(),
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

const INTERFACES = list(record({ ...SETTING.shape, alternates: list(SETTING, 0xff).default([]) }), 0xff);

const CONFIGURATION = {
  remoteWakeup: FLAG.optional(),
  maxPowerMa: integer(0, 500).optional(),
  interfaces: INTERFACES.optional(),
};

const STRINGS = z
  .record(z.string(), STRING, { error: 'strings by their indexes' })
  .refine((strings) => Object.keys(strings).every((key) => upTo(0xff).safeParse(Number(key)).success), {
    error: 'indexes from 1 to 255',
  });

const BEHAVIOUR = {
  speed: parsed(
    oneOf(['low', 'full', 'high'], { low: ['low speed'], full: ['full speed'], high: ['high speed'] }),
  ).default('full'),
  onRequest: CALLBACK,
  onIn: CALLBACK,
  onOut: CALLBACK,
  onStart: CALLBACK,
  onStop: CALLBACK,
  onPower: CALLBACK,
  onReset: CALLBACK,
  onSuspend: CALLBACK,
  onResume: CALLBACK,
  onConfigured: CALLBACK,
  onSetting: CALLBACK,
  onHaltCleared: CALLBACK,
  actions: z.record(z.string(), FUNCTION, { error: 'functions by their names' }).optional(),
};

const OUTLINED = record({
  idVendor: WORD,
  idProduct: WORD,
  bcdDevice: WORD.optional(),
  bDeviceClass: BYTE.optional(),
  bDeviceSubClass: BYTE.optional(),
  bDeviceProtocol: BYTE.optional(),
  manufacturer: STRING.optional(),
  product: STRING.optional(),
  serialNumber: STRING.optional(),
  strings: STRINGS.optional(),
  ...CONFIGURATION,
  configurations: list(record({ name: STRING.optional(), ...CONFIGURATION }), MAX_CONFIGURATIONS)
    .refine(({ length }) => length > 0, { error: 'at least one' })
    .optional(),
  ...BEHAVIOUR,
});

const RAW = record({ descriptors: DATA, strings: STRINGS.optional(), ...BEHAVIOUR });

/** An address may come again only in another setting of the same interface. */
function checkEndpoints(path: string, interfaces: z.infer<typeof INTERFACES>, speed: Speed): void {
  const taken = new Set<number>();
  for (const [number, first] of interfaces.entries()) {
    const settings = [first, ...first.alternates];
    for (const [alternate, { endpoints }] of settings.entries()) {
      const setting = `${path}.interfaces[${number}]${alternate > 0 ? `.alternates[${alternate - 1}]` : ''}`;
      for (const [index, { address, type, packetSize, interval }] of endpoints.entries()) {
        const name = `${setting}.endpoints[${index}]`;
        const packetSizes = PACKET_SIZES[speed][type];
        if (!packetSizes) throw new TypeError(`${name}.type: a ${speed}-speed device can have no ${type} endpoint`);
        verify(`${name}.packetSize, for ${type} at ${speed} speed`, packetSizes, packetSize);
        verify(`${name}.interval`, intervalsOf(type, speed).optional(), interval);
        if (taken.has(address) || endpoints.findIndex((other) => other.address === address) < index) {
          throw new TypeError(`${name}.address: another endpoint has 0x${address.toString(16)}`);
        }
      }
    }
    for (const { address } of settings.flatMap(({ endpoints }) => endpoints)) taken.add(address);
  }
}

function checkOutlined(script: Script): z.infer<typeof OUTLINED> {
  const outline = verify('script', OUTLINED, script);
  const { speed, configurations } = outline;
  const stray = Object.keys(CONFIGURATION).find((key) => outline[key as keyof typeof CONFIGURATION] !== undefined);
  if (configurations && stray) throw new TypeError(`script.${stray}: with configurations, put this into each of them`);
  for (const [index, { interfaces = [] }] of (configurations ?? [outline]).entries()) {
    checkEndpoints(configurations ? `script.configurations[${index}]` : 'script', interfaces, speed);
  }
  const built = buildDescriptors(outline, speed);
  for (const { length } of built.configurations) verify("the length of script's configuration", WORD, length);
  verify("the index of script's last string", BYTE, Math.max(0, ...built.strings.keys()));
  return outline;
}

/** Raw descriptors may be as odd as a real device's, as long as a host can read them. */
function checkRaw(script: Script): z.infer<typeof RAW> {
  const raw = verify('script', RAW, script);
  try {
    splitDescriptors(raw.descriptors);
  } catch (error) {
    if (error instanceof DescriptorError) throw new TypeError(`script.descriptors: ${error.message}`, { cause: error });
    throw error;
  }
  return raw;
}

function whenResolved<T>(value: Awaitable<unknown>, check: (value: unknown) => T): Awaitable<T> {
  return isPromise(value) ? Promise.resolve(value).then(check) : check(value);
}

/** Whether a value is plainly meant to refuse a write. Any other may be what an arrow function happened to give. */
function meansRefusal(value: unknown): boolean {
  if (typeof value === 'string') return /^(stall|halt|n[ao]k|nack|no|false|error|fail)(ed)?$/i.test(value);
  return value instanceof Error || (value !== Status.Ok && Object.values<unknown>(Status).includes(value));
}

/**
 * Gives the script in its proper form, or throws a TypeError. What its functions return is checked as they return it.
 * They are called on the script itself, which may be an instance of a class.
 */
export function checkScript(script: Script, warn: (message: string) => void): Script {
  const checked = isTable(script) && 'descriptors' in script ? checkRaw(script) : checkOutlined(script);
  const replyOf = (name: string) => (value: unknown) => verify(`what script.${name} returned`, REPLY, value);
  const readOf = (value: unknown): z.infer<typeof REPLY> | 'wait' =>
    value === 'wait' ? value : replyOf('onIn')(value);
  let hasWarned = false;
  function takenOf(value: unknown): boolean | 'wait' {
    if (value === 'wait') return value;
    if (value === undefined || typeof value === 'boolean') return value !== false;
    const mistake = `script.onOut returned ${shownAsCode(value)}`;
    const cure = 'return nothing to take the data or false to NAK, or call device.stall';
    if (meansRefusal(value)) throw new TypeError(`${mistake}; ${cure}`);
    if (!hasWarned) warn(`${mistake}, and the data counts as taken; ${cure}`);
    hasWarned = true;
    return true;
  }
  return {
    ...checked,
    actions: script.actions,
    onRequest: (setup, data) => whenResolved(script.onRequest?.(setup, data), replyOf('onRequest')),
    onIn: script.onIn && ((endpoint, length) => whenResolved(script.onIn!(endpoint, length), readOf)),
    onOut: (endpoint, data) => whenResolved(script.onOut?.(endpoint, data), takenOf),
    onStart: (device) => script.onStart?.(device),
    onStop: () => script.onStop?.(),
    onPower: (on) => script.onPower?.(on),
    onReset: () => script.onReset?.(),
    onSuspend: () => script.onSuspend?.(),
    onResume: () => script.onResume?.(),
    onConfigured: (configured, value) => script.onConfigured?.(configured, value),
    onSetting: (number, alternate) => script.onSetting?.(number, alternate),
    onHaltCleared: (endpoint) => script.onHaltCleared?.(endpoint),
  };
}
