/** A boot keyboard (HID 1.11, appendix B.1) with the US layout. */
import { UserError } from '../../../common/errors.js';
import { refuse } from '../../base/words.js';
import type { Script } from '../../machine/devices/script.js';
import { HidInterface, type Report } from './hid.js';
import { FIRST_MODIFIER, keysOfText, LAST_USAGE, parseKeys } from './keys.js';

// prettier-ignore
const REPORT_DESCRIPTOR = [
  0x05, 0x01, 0x09, 0x06, 0xa1, 0x01,             // A keyboard.
  0x05, 0x07, 0x19, 0xe0, 0x29, 0xe7,             // Input: the eight modifiers,
  0x15, 0x00, 0x25, 0x01,
  0x75, 0x01, 0x95, 0x08, 0x81, 0x02,             // a bit each;
  0x75, 0x08, 0x95, 0x01, 0x81, 0x01,             // a reserved byte;
  0x19, 0x00, 0x29, LAST_USAGE,                   // and the usages of other keys,
  0x26, LAST_USAGE, 0x00, 0x95, 0x06, 0x81, 0x00, // in six bytes.
  0x05, 0x08, 0x19, 0x01, 0x29, 0x05, 0x25, 0x01, // Output: five LEDs,
  0x75, 0x01, 0x95, 0x05, 0x91, 0x02,             // a bit each,
  0x95, 0x03, 0x91, 0x01,                         // and three bits of padding.
  0xc0,
];

const KEY_SLOTS = 6;
/** The usage that fills every slot when too many keys are down (appendix C). */
const ERROR_ROLL_OVER = 0x01;
/** By their bits in the output report. */
const LEDS = ['numLock', 'capsLock', 'scrollLock', 'compose', 'kana'];

function reportOf(usages: Iterable<number>): Report {
  const down = [...new Set(usages)];
  const keys = down.filter((usage) => usage < FIRST_MODIFIER);
  const modifiers = down.reduce(
    (bits, usage) => (usage < FIRST_MODIFIER ? bits : bits | (1 << (usage - FIRST_MODIFIER))),
    0,
  );
  const slots = Array.from({ length: KEY_SLOTS }, (_, slot) =>
    keys.length > KEY_SLOTS ? ERROR_ROLL_OVER : (keys[slot] ?? 0),
  );
  return [modifiers, 0, ...slots];
}

function keysOf(words: readonly unknown[]): number[] {
  if (words.length === 0) throw new UserError('name a key, such as a, enter or ctrl+c');
  return words.flatMap(parseKeys);
}

export function keyboard({ serialNumber }: { serialNumber: string }): Script {
  const hid = new HidInterface({
    product: 'Keyboard',
    serialNumber,
    bootProtocol: 1,
    reportDescriptor: REPORT_DESCRIPTOR,
    defaultIdleMs: 500,
    blankReport: reportOf([]),
    unchanged: (report) => report,
    hasOutput: true,
  });
  /** The keys that are down once the host has read every report. */
  let held: readonly number[] = [];

  function hold(keys: readonly number[]): void {
    hid.send([reportOf(keys)]);
    held = [...new Set(keys)];
  }

  /** The reports that press and release keys. A key that is held comes up first, or the host would see no press. */
  function stroke(keys: readonly number[]): Report[] {
    const others = held.filter((usage) => usage >= FIRST_MODIFIER || !keys.includes(usage));
    const reports = [reportOf([...held, ...keys]), reportOf(held)];
    return others.length < held.length ? [reportOf(others), ...reports] : reports;
  }

  return hid.script({
    type(...words: unknown[]): void {
      if (words.length === 0) throw new UserError('give the text to type');
      const text = words
        .map((word) => (typeof word === 'string' || typeof word === 'number' ? word : refuse(word, 'text')))
        .join(' ');
      hid.checkRoom(2 * text.length);
      hid.send(keysOfText(text).flatMap(stroke));
    },
    tap: (...words: unknown[]) => hid.send(stroke(keysOf(words))),
    press: (...words: unknown[]) => hold([...held, ...keysOf(words)]),
    release(...words: unknown[]): void {
      const released = words.length === 0 ? held : keysOf(words);
      hold(held.filter((usage) => !released.includes(usage)));
    },
    leds: () => Object.fromEntries(LEDS.map((name, bit) => [name, (hid.output & (1 << bit)) !== 0])),
  });
}
