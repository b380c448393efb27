/** Tables and lists of what people write, as zod schemas around the parsers of single values. */
import { closest } from 'fastest-levenshtein';
import { z } from 'zod';
import { PORT_COUNT } from '../../chip/hub.js';
import { UserError } from '../../common/errors.js';
import { fold, isTable, type Parser, refuse, shown } from './words.js';

const SHOWN_KEY_CHARACTERS = 60;

/** A value that a parser reads, so that a flag and its key agree. */
export function parsed<T>(parse: Parser<T>): z.ZodType<T> {
  return z.unknown().transform((value, context) => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      context.addIssue({ code: 'custom', message: error.message, params: { parser: true } });
      return z.NEVER;
    }
  });
}

/** Whether an issue's message is a parser's, and so says all there is to say of the value. */
export function isParsersIssue(issue: z.core.$ZodIssue): boolean {
  return issue.code === 'custom' && issue.params?.parser === true;
}

/** Reads a value with one parser, and what that gives with a schema. */
export function through<T>(parse: Parser<unknown>, schema: z.ZodType<T>): z.ZodType<T> {
  return parsed(parse).pipe(schema);
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [value];
}

/** A list, for which one item alone may stand. */
export function list<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return through(listOf, z.array(item));
}

/** A value for each port, or one for them all. */
export function perPort<T>(parse: Parser<T>): z.ZodType<T[]> {
  function spread(value: unknown): unknown[] {
    const values = typeof value === 'string' && value.includes(',') ? value.split(',') : value;
    if (!Array.isArray(values)) return Array<unknown>(PORT_COUNT).fill(parse(value));
    if (values.length === PORT_COUNT) return values;
    return refuse(values, `${PORT_COUNT} values, one for each port, or one for all with no brackets`);
  }
  return through(spread, z.array(parsed(parse)));
}

/** Spells each key properly, and drops nulls. A key that `spell` refuses, or that has two values, is an issue. */
function respell(table: object, spell: Parser<string | undefined>, context: z.RefinementCtx): Map<string, unknown> {
  const entries = new Map<string, unknown>();
  for (const [key, value] of Object.entries(table)) {
    const complain = (message: string): void =>
      context.addIssue({ code: 'custom', path: [key.slice(0, SHOWN_KEY_CHARACTERS)], message });
    try {
      const name = spell(key);
      if (value === undefined || value === null) continue;
      if (name !== undefined && entries.has(name) && entries.get(name) !== value) complain(`${name} is given twice`);
      else if (name !== undefined) entries.set(name, value);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      complain(error.message);
    }
  }
  return entries;
}

/**
 * A table whose keys are read by `spell`, which may pass one over. All its mistakes are reported together.
 * A value's schema is made of parsers, or else has an `error` that completes the words "expected ...".
 */
export function keyed<T>(
  spell: Parser<string | undefined>,
  schemaOf: (key: string) => z.ZodType<T>,
  expected = 'a table',
): z.ZodType<Record<string, T>> {
  return z.unknown().transform((table, context) => {
    if (!isTable(table)) {
      context.addIssue({ code: 'custom', message: `expected ${expected}, not ${shown(table)}` });
      return z.NEVER;
    }
    const entries = [...respell(table, spell, context)].map(([key, value]) => {
      const { data, error } = schemaOf(key).safeParse(value, { reportInput: true });
      for (const issue of error?.issues ?? []) {
        const message =
          issue.code === 'custom' ? issue.message : `expected ${issue.message}, not ${shown(issue.input)}`;
        context.addIssue({ code: 'custom', path: [key, ...issue.path], message });
      }
      return [key, data as T] as const;
    });
    return Object.fromEntries(entries);
  });
}

export type Table<Shape> = { [K in keyof Shape]?: z.output<Shape[K]> };

interface TableOptions<Key> {
  /** Other names of keys. */
  readonly synonyms?: Readonly<Record<string, Key>>;
  /** What to say of a key that is not this table's, in place of the nearest that is. */
  readonly hint?: (key: string) => string | undefined;
  /** Passes over keys that are not its own. */
  readonly open?: true;
}

/** A table with these keys, all optional, in any case and with their words joined in any way. */
export function table<Shape extends Record<string, z.ZodType>>(
  shape: Shape,
  { synonyms = {}, hint, open }: TableOptions<keyof Shape & string> = {},
): z.ZodType<Table<Shape>> {
  const keys = Object.keys(shape);
  const known = new Map(
    [...keys.map((key) => [key, key]), ...Object.entries(synonyms)].map(([name, key]) => [fold(name), key]),
  );
  function spell(key: unknown): string | undefined {
    const name = fold(key).slice(0, SHOWN_KEY_CHARACTERS);
    if (open || known.has(name)) return known.get(name);
    const cure = hint?.(name) ?? `did you mean "${closest(name, keys)}"? The keys here are ${keys.join(', ')}`;
    throw new UserError(`unknown key; ${cure}`);
  }
  return keyed(spell, (key) => shape[key]) as z.ZodType<Table<Shape>>;
}
