/** The keys of a US keyboard, as usages of the Keyboard page (HID Usage Tables 1.12, section 10). */
import { closest } from 'fastest-levenshtein';
import { UserError } from '../../../common/errors.js';
import { shown } from '../../base/words.js';

export const FIRST_MODIFIER = 0xe0;
export const LAST_USAGE = 0xe7;
const LEFT_SHIFT = 0xe1;

/** Runs of consecutive usages: the first usage, the characters without Shift, and the characters with it. */
const CHARACTER_RUNS = [
  [0x04, 'abcdefghijklmnopqrstuvwxyz', 'ABCDEFGHIJKLMNOPQRSTUVWXYZ'],
  [0x1e, '1234567890', '!@#$%^&*()'],
  [0x28, '\n\x1b\b\t ', ''],
  [0x2d, '-=[]\\', '_+{}|'],
  [0x33, ";'`,./", ':"~<>?'],
] as const;

/** Runs of consecutive usages: the first usage, and the keys' names. A slash separates two names of one key. */
const NAME_RUNS = [
  [0x28, 'enter/return escape/esc backspace tab space'],
  [0x39, 'capslock f1 f2 f3 f4 f5 f6 f7 f8 f9 f10 f11 f12 printscreen scrolllock pause'],
  [0x49, 'insert home pageup delete/del end pagedown right left down up numlock'],
  [0x65, 'menu'],
  [0xe0, 'ctrl/control/leftctrl shift/leftshift alt/leftalt meta/leftmeta rightctrl rightshift rightalt rightmeta'],
] as const;

const BY_CHARACTER = new Map(
  CHARACTER_RUNS.flatMap(([first, plain, shifted]) => [
    ...[...plain].map((character, index): [string, number[]] => [character, [first + index]]),
    ...[...shifted].map((character, index): [string, number[]] => [character, [LEFT_SHIFT, first + index]]),
  ]),
);

const BY_NAME = new Map(
  NAME_RUNS.flatMap(([first, keys]) =>
    keys.split(' ').flatMap((names, index) => names.split('/').map((name) => [name, first + index] as const)),
  ),
);

/** The keys to hold for each character. Throws for one that the layout lacks. CR, LF and CR LF are each Enter. */
export function keysOfText(text: string): number[][] {
  return [...text.replace(/\r\n?/g, '\n')].map((character) => {
    const keys = BY_CHARACTER.get(character);
    if (keys) return keys;
    const code = `U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}`;
    const quoted = /[\p{L}\p{N}\p{P}\p{S}]/u.test(character) ? `"${character}" (${code})` : code;
    throw new UserError(`a US keyboard has no key for ${quoted}, so nothing was typed`);
  });
}

/** Reads a key's name, its character without Shift, or its usage as in 0x59. Several may be joined, as in ctrl+c. */
export function parseKeys(value: unknown): number[] {
  if (typeof value !== 'string' && typeof value !== 'number') throw new UserError(`${shown(value)} is not a key`);
  return String(value)
    .toLowerCase()
    .split(/(?<=.)\+(?=.)/)
    .map(parseKey);
}

function parseKey(word: string): number {
  const keys = BY_CHARACTER.get(word);
  if (keys?.length === 1) return keys[0];
  const usage = /^0x[\da-f]+$/.test(word) ? Number(word) : BY_NAME.get(word.replace(/[\s_-]/g, ''));
  if (usage !== undefined && usage >= 4 && usage <= LAST_USAGE) return usage;
  const example = closest(word.slice(0, 20), [...BY_NAME.keys()]);
  throw new UserError(
    `${shown(word)} is not a key; write its character without Shift, a name such as ${example}, or a usage from 0x04 to 0xe7`,
  );
}
