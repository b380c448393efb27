/**
 * Parsers for names, numbers and pins, shared by flags, configuration keys, control requests and the library. Each
 * accepts a string or a value of its own type, and throws a UserError that says what was expected.
 */
import { closest } from 'fastest-levenshtein';
import { OTHER_READINGS, type Reading, READINGS } from '../../chip/doubts.js';
import { type Level, type Pin, PINS } from '../../chip/gpio.js';
import { PORT_COUNT } from '../../chip/hub.js';
import { quoteAscii } from '../../common/text.js';
import { UserError } from '../../common/errors.js';

export type Parser<T> = (value: unknown) => T;

const SHOWN_CHARACTERS = 60;

/** Describes a value for an error message. Lists and tables are not expanded, since they may be deeply nested. */
export function shown(value: unknown): string {
  if (typeof value === 'string') {
    return quoteAscii(value.length > SHOWN_CHARACTERS ? `${value.slice(0, SHOWN_CHARACTERS)}...` : value);
  }
  if (Array.isArray(value)) return `a list of ${value.length}`;
  if (value instanceof Date) return 'a date';
  if (typeof value === 'function') return 'a function';
  if (value === undefined) return 'nothing';
  return isTable(value) ? 'a table' : `${value as number}`;
}

export function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

export function refuse(value: unknown, expected: string): never {
  throw new UserError(`expected ${expected}, not ${shown(value)}`);
}

/** Parses a value, and puts `name` at the start of any error message. */
export function named<T>(name: string, parse: Parser<T>, value: unknown): T {
  try {
    return parse(value);
  } catch (error) {
    throw error instanceof UserError ? new UserError(`${name}: ${error.message}`) : error;
  }
}

/** Returns a scalar as trimmed text, with the Unicode oddities of pasted text removed. Other values give ''. */
export function textOf(value: unknown): string {
  if (!['string', 'number', 'boolean'].includes(typeof value)) return '';
  return String(value)
    .normalize('NFKC')
    .replace(/[\u2010-\u2015\u2212]/g, '-')
    .replace(/[\u200b\ufeff]/g, '')
    .trim();
}

/** Normalises a name for comparison, by removing its case and the separators between its words. */
export function fold(name: unknown): string {
  return textOf(name)
    .toLowerCase()
    .replace(/(?<=[a-z])[\s_-]+(?=[a-z])/g, '');
}

/** Returns a parser that finds a name by any spelling or synonym, and gives undefined if none matches. */
export function lookUp<const T extends string>(
  names: readonly T[],
  synonyms: Partial<Record<T, readonly string[]>> = {},
): Parser<T | undefined> {
  const known = new Map(names.flatMap((name) => [name, ...(synonyms[name] ?? [])].map((one) => [fold(one), name])));
  return (value) => known.get(fold(value));
}

export function oneOf<const T extends string>(
  names: readonly T[],
  synonyms: Partial<Record<NoInfer<T>, readonly string[]>> = {},
): Parser<T> {
  const find = lookUp(names, synonyms);
  return (value) => find(value) ?? refuse(value, `one of ${names.map((name) => `"${name}"`).join(', ')}`);
}

/** Recognises the words for on and off. It leaves out 0 and 1, for settings in which those are numbers. */
export const findSwitch = lookUp(['on', 'off'], {
  on: ['true', 'yes', 'enable', 'enabled'],
  off: ['false', 'no', 'disable', 'disabled'],
});

export function parseSwitch(value: unknown): boolean {
  const text = textOf(value);
  if (text === '0' || text === '1') return text === '1';
  return (findSwitch(value) ?? refuse(value, 'true or false, or on or off')) === 'on';
}

/** Returns NaN if the text is not a number. A comma is a decimal point, but the ambiguous "1,000" is refused. */
function numberOf(text: string): number {
  if (text === '' || /^[1-9]\d{0,2},\d{3}$/.test(text)) return NaN;
  return Number(text.replace(/(?<=\d)_(?=\d)/g, '').replace(',', '.'));
}

export function wholeNumber(min: number, max: number): Parser<number> {
  return (value) => {
    const number = numberOf(textOf(value));
    if (Number.isInteger(number) && number >= min && number <= max) return number;
    return refuse(value, `a whole number from ${min} to ${max}`);
  };
}

/** Reads 65536, 500kB, 1.5 G or 64MiB. Only a unit with an `i` counts by 1,024. */
export function byteCount(min: number): Parser<number> {
  return (value) => {
    const [, digits, prefix, binary] = /^(.*?)(?:([kmgt])(i)?)?(?:b|bytes?)?$/s.exec(textOf(value).toLowerCase())!;
    const bytes = Math.floor(numberOf(digits.trim()) * (binary ? 1024 : 1000) ** ' kmgt'.indexOf(prefix ?? ' '));
    if (Number.isSafeInteger(bytes) && bytes >= min) return bytes;
    return refuse(value, `a size of ${min / 1000} kB or more, as in 500kB, 100MB or 1GiB`);
  };
}

/** Reads 0.05, 5% or 1/20. */
export function parseShare(value: unknown): number {
  const parts = textOf(value).replace(/%$/, '/100').split('/');
  const [part, whole = 1] = parts.map((text) => numberOf(text.trim()));
  const share = part / whole;
  return parts.length <= 2 && share >= 0 && share <= 1 ? share : refuse(value, 'a share from 0 to 1, as 0.05 or 5%');
}

/** Reads 10, 10ms, 0.5 s or 250us. */
export function milliseconds(min: number, max: number): Parser<number> {
  return (value) => {
    const [, digits, prefix] = /^(.*?)(?:([muμ]?)s)?$/s.exec(textOf(value).toLowerCase())!;
    const number = numberOf(digits.trim());
    let ms = number;
    if (prefix === '') ms *= 1000;
    else if (prefix === 'u' || prefix === 'μ') ms /= 1000;
    return ms >= min && ms <= max ? ms : refuse(value, `${min} to ${max} milliseconds`);
  };
}

const DAY_MS = 86_400_000;

/** Returns milliseconds. As in timeout(1), a bare number means seconds, and 5m and 1h are accepted. */
export function parseTimeout(value: unknown): number {
  const [, digits, minutes, hours] = /^(.*?)(?:(m|min)|(h))?$/is.exec(textOf(value))!;
  let seconds = numberOf(digits.trim());
  if (hours) seconds *= 3600;
  if (minutes) seconds *= 60;
  try {
    return milliseconds(0, DAY_MS)(Number.isNaN(seconds) ? value : `${seconds}s`);
  } catch {
    return refuse(value, 'a time of up to a day, in seconds or as in 500ms or 5m');
  }
}

/** Reads the number of a downstream port: 2, or "port 2". */
export function parsePort(value: unknown): number {
  const port = numberOf(textOf(value).replace(/^port[\s_-]*/i, ''));
  return Number.isInteger(port) && port >= 1 && port <= PORT_COUNT
    ? port
    : refuse(value, `a port from 1 to ${PORT_COUNT}`);
}

/** Reads P1.2, p1_2, P12, 1.2, or the datasheet's P1[2]. */
function findPin(value: unknown): Pin | undefined {
  const [, port, bit, bracketed] = /^(?:p|(?=\d\.))(\d)(?:[._-]?(\d)|\[(\d)\])$/i.exec(textOf(value)) ?? [];
  return PINS.find((pin) => pin === `P${port}.${bit ?? bracketed}`);
}

const A_PIN = 'a pin, P0.0 to P0.7 or P1.0 to P1.2';

export function parsePin(value: unknown): Pin {
  return findPin(value) ?? refuse(value, A_PIN);
}

function pinOr<const T extends string>(word: T, ...synonyms: string[]): Parser<Pin | T> {
  const find = lookUp([word], { [word]: synonyms } as Record<T, string[]>);
  return (value) => findPin(value) ?? find(value) ?? refuse(value, `${A_PIN}, or "${word}"`);
}

export const parsePowerPin = pinOr('always', 'always on');
export const parseSensePin = pinOr('none', 'never', 'off', 'false');

const LEVELS = { low: ['lo', '0', 'active low'], high: ['hi', '1', 'active high'] };
const parseLevelName = oneOf(['low', 'high'], LEVELS);

export function parseLevel(value: unknown): Level {
  return parseLevelName(value) === 'high' ? 1 : 0;
}

/** Reads `--doubt` (chip/doubts.ts): names of readings, or a number such as Q7 for all its other readings. */
export function parseDoubts(value: unknown): Reading[] {
  const words = [value].flat().flatMap((one) =>
    textOf(one)
      .split(/[\s,]+/)
      .filter(Boolean),
  );
  const chosen = words.flatMap((word) => {
    const meant = READINGS.filter((name) =>
      [name, OTHER_READINGS[name][0], OTHER_READINGS[name][0].slice(1)].map(fold).includes(fold(word)),
    );
    if (meant.length > 0) return meant;
    return refuse(
      word,
      `a doubt that firmware can notice, as Q7, or one of its readings, as ${closest(word.slice(0, 40), READINGS)}`,
    );
  });
  return READINGS.filter((name) => chosen.includes(name));
}

export const parseSeed = wholeNumber(0, 0xffff_ffff);

/** The ways to hold a pin from outside the chip. */
export const HOLDS = ['low', 'high', 'release'] as const;
export const parseHold = oneOf(HOLDS, { ...LEVELS, release: ['released', 'free', 'float'] });
