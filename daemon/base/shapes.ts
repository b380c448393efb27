/**
 * Checks structured input with zod: the configuration file, control requests, launch settings and the library's
 * arguments. Single values are read by the parsers in words.ts. Any other schema must have an `error` text that
 * completes the sentence "expected ..., not VALUE".
 */
import { inspect } from 'node:util';
import { closest } from 'fastest-levenshtein';
import { z } from 'zod';
import { PORT_COUNT } from '../../chip/hub.js';
import { UserError } from '../../common/errors.js';
import { fold, isTable, oneOf, type Parser, parseSwitch, refuse, shown } from './words.js';

const MAX_KEY_LENGTH = 60;
const MAX_MESSAGE_LENGTH = 300;

/** Adds an issue whose message is complete, so that `describeIssue` leaves it as it is. */
function addMistake(context: z.RefinementCtx, message: string, path: PropertyKey[] = []): never {
  context.addIssue({ code: 'custom', message, path, params: { complete: true } });
  return z.NEVER;
}

function describeIssue(issue: z.core.$ZodIssue, show: (value: unknown) => string): string {
  if (issue.code === 'unrecognized_keys') return `unknown key ${show(issue.keys[0])}; the keys are ${issue.message}`;
  if (issue.code === 'custom' && issue.params?.complete) return issue.message;
  return `expected ${issue.message}, not ${show(issue.input)}`;
}

/** Formats a value as JavaScript, for a message to a user of the library. */
export function shownAsCode(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
}

/** Parses an argument of the library. Throws a TypeError with its name, what was expected and what was given. */
export function verify<T>(name: string, schema: z.ZodType<T>, value: unknown): T {
  const { data, error } = schema.safeParse(value, { reportInput: true });
  if (!error) return data;
  // A misspelt key is reported both as unknown and as missing. The first is the more helpful.
  const issue = error.issues.find(({ code }) => code === 'unrecognized_keys') ?? error.issues[0];
  const path = issue.path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('');
  throw new TypeError(`${name}${path}: ${describeIssue(issue, shownAsCode)}`);
}

/** Parses a request from another program. Throws a UserError about its first mistake. */
export function checked<T>(schema: z.ZodType<T>, value: unknown, name = 'request'): T {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [{ path, message }] = error.issues;
  throw new UserError(`${path.join('.') || name}: ${message.slice(0, MAX_MESSAGE_LENGTH)}`);
}

/** Makes a schema of a parser, so that a key accepts the same spellings as the flag that uses that parser. */
export function parsed<T>(parse: Parser<T>): z.ZodType<T> {
  return z.unknown().transform((value, context) => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return addMistake(context, error.message);
    }
  });
}

/** Converts a value with `parse`, then checks the result with `schema`. */
export function through<T>(parse: Parser<unknown>, schema: z.ZodType<T>): z.ZodType<T> {
  return parsed(parse).pipe(schema);
}

export const TEXT = z.string({ error: 'a string' });
export const FLAG = parsed(parseSwitch);

/** An integer, for a field of USB. A string is refused, since '10' could be decimal or hexadecimal. */
export function integer(min: number, max: number): z.ZodType<number> {
  const error = `an integer from ${min} to ${max}`;
  return z.int({ error }).min(min, { error }).max(max, { error });
}

/** A number that `numbers` accepts, or the name of one of the `constants`. */
export function code(
  constants: Readonly<Record<string, number>>,
  numbers: z.ZodType<number>,
  synonyms: Record<string, string[]> = {},
): z.ZodType<number> {
  const parseName = oneOf(Object.keys(constants), synonyms);
  return through((value) => (typeof value === 'number' ? value : constants[parseName(value)]), numbers);
}

function asBytes(value: unknown): unknown {
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (value instanceof DataView) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  const areBytes = Array.isArray(value) && value.every((item) => typeof item === 'number' && (item & 0xff) === item);
  return areBytes ? Uint8Array.from(value) : value;
}

export function bytes(max: number): z.ZodType<Uint8Array> {
  const error = `a Uint8Array, or an array, of up to ${max} bytes`;
  const schema = z.instanceof(Uint8Array, { error }).refine(({ length }) => length <= max, { error });
  return through(asBytes, schema);
}

/** An array. A single item is accepted as an array of one. */
export function list<T>(item: z.ZodType<T>, max = Infinity): z.ZodType<T[]> {
  const items = z.array(item, { error: 'an array' }).max(max, { error: `at most ${max}` });
  return through((value) => (value === undefined || Array.isArray(value) ? value : [value]), items);
}

/** A value for each port, or a single value for all ports. */
export function perPort<T>(parse: Parser<T>): z.ZodType<T[]> {
  function spread(value: unknown): unknown[] {
    const values = typeof value === 'string' && value.includes(',') ? value.split(',') : value;
    if (!Array.isArray(values)) return Array<unknown>(PORT_COUNT).fill(parse(value));
    if (values.length === PORT_COUNT) return values;
    return refuse(values, `${PORT_COUNT} values, one for each port, or one for all with no brackets`);
  }
  return through(spread, z.array(parsed(parse)));
}

/** An object that a program passes. Its keys must be spelt exactly; compare `table`. */
export function record<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const keys = Object.keys(shape).join(', ');
  return z.strictObject(shape, { error: ({ code }) => (code === 'unrecognized_keys' ? keys : `{ ${keys} }`) });
}

/** Returns the entries under their proper names, without nulls. Reports keys that are unknown or given twice. */
function respell(table: object, spell: Parser<string | undefined>, context: z.RefinementCtx): Map<string, unknown> {
  const entries = new Map<string, unknown>();
  for (const [key, value] of Object.entries(table)) {
    try {
      const name = spell(key);
      if (name === undefined || value === undefined || value === null) continue;
      if (entries.has(name) && entries.get(name) !== value) throw new UserError(`${name} is given twice`);
      entries.set(name, value);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      addMistake(context, error.message, [key.slice(0, MAX_KEY_LENGTH)]);
    }
  }
  return entries;
}

/** A table in which `spell` gives each key its proper name, or undefined to ignore it. Every mistake is reported. */
export function keyed<T>(
  spell: Parser<string | undefined>,
  schemaOf: (key: string) => z.ZodType<T>,
  expected = 'a table',
): z.ZodType<Record<string, T>> {
  return z.unknown().transform((table, context) => {
    if (!isTable(table)) return addMistake(context, `expected ${expected}, not ${shown(table)}`);
    const entries = [...respell(table, spell, context)].map(([key, value]) => {
      const { data, error } = schemaOf(key).safeParse(value, { reportInput: true });
      for (const issue of error?.issues ?? []) addMistake(context, describeIssue(issue, shown), [key, ...issue.path]);
      return [key, data as T] as const;
    });
    return Object.fromEntries(entries);
  });
}

export type Table<Shape> = { [K in keyof Shape]?: z.output<Shape[K]> };

interface TableOptions<Key> {
  /** Maps other accepted names to the keys. */
  readonly synonyms?: Readonly<Record<string, Key>>;
  /** Returns advice about an unknown key. Without advice, the message suggests the closest known key. */
  readonly hint?: (key: string) => string | undefined;
  /** Unknown keys are ignored. */
  readonly open?: true;
}

/** A table that a person writes. Every key is optional, and its case and word separators do not matter. */
export function table<Shape extends Record<string, z.ZodType>>(
  shape: Shape,
  { synonyms = {}, hint, open }: TableOptions<keyof Shape & string> = {},
): z.ZodType<Table<Shape>> {
  const keys = Object.keys(shape);
  const known = new Map(
    [...keys.map((key) => [key, key]), ...Object.entries(synonyms)].map(([name, key]) => [fold(name), key]),
  );
  function spell(key: unknown): string | undefined {
    const name = fold(key).slice(0, MAX_KEY_LENGTH);
    if (open || known.has(name)) return known.get(name);
    const cure = hint?.(name) ?? `did you mean "${closest(name, keys)}"? The keys here are ${keys.join(', ')}`;
    throw new UserError(`unknown key; ${cure}`);
  }
  return keyed(spell, (key) => shape[key]) as z.ZodType<Table<Shape>>;
}
