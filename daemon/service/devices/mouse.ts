/** A boot mouse (HID 1.11, appendix B.2) with three buttons. */
import { named, oneOf, wholeNumber } from '../../base/words.js';
import type { Script } from '../../machine/devices/script.js';
import { HidInterface, type Report } from './hid.js';

// prettier-ignore
const REPORT_DESCRIPTOR = [
  0x05, 0x01, 0x09, 0x02, 0xa1, 0x01, // A mouse,
  0x09, 0x01, 0xa1, 0x00,             // which is a pointer.
  0x05, 0x09, 0x19, 0x01, 0x29, 0x03, // Three buttons,
  0x15, 0x00, 0x25, 0x01,
  0x75, 0x01, 0x95, 0x03, 0x81, 0x02, // a bit each,
  0x95, 0x05, 0x81, 0x01,             // and five bits of padding.
  0x05, 0x01, 0x09, 0x30, 0x09, 0x31, // X and Y,
  0x15, 0x81, 0x25, 0x7f,             // from -127 to 127,
  0x75, 0x08, 0x95, 0x02, 0x81, 0x06, // a byte each, and relative.
  0xc0, 0xc0,
];

const MAX_STEP = 127;
/** By their bits in the report. */
const BUTTONS = ['left', 'right', 'middle'] as const;

const parseButton = oneOf(BUTTONS, { left: ['1'], right: ['2'], middle: ['3'] });
const parseDistance = wholeNumber(-(2 ** 31), 2 ** 31 - 1);

function bitOf(button: unknown = 'left'): number {
  return 1 << BUTTONS.indexOf(named('button', parseButton, button));
}

export function mouse({ serialNumber }: { serialNumber: string }): Script {
  const hid = new HidInterface({
    product: 'Mouse',
    serialNumber,
    bootProtocol: 2,
    reportDescriptor: REPORT_DESCRIPTOR,
    defaultIdleMs: 0,
    blankReport: [0, 0, 0],
    unchanged: ([buttons]) => [buttons, 0, 0],
  });
  /** The buttons that are down once the host has read every report. */
  let held = 0;

  /** Sends each state of the buttons in turn. */
  function hold(...states: number[]): void {
    hid.send(states.map((buttons) => [buttons, 0, 0]));
    held = states.at(-1)!;
  }

  /** Divides a move into equal steps along a straight line. */
  function stepsOf(x: number, y: number): Report[] {
    const count = Math.ceil(Math.max(Math.abs(x), Math.abs(y)) / MAX_STEP);
    hid.checkRoom(count);
    const part = (whole: number, step: number): number =>
      Math.round((whole * (step + 1)) / count) - Math.round((whole * step) / count);
    return Array.from({ length: count }, (_, step) => [held, part(x, step) & 0xff, part(y, step) & 0xff]);
  }

  return hid.script({
    move: (x: unknown, y: unknown) => hid.send(stepsOf(named('x', parseDistance, x), named('y', parseDistance, y))),
    click: (button: unknown) => hold(held | bitOf(button), held & ~bitOf(button)),
    press: (button: unknown) => hold(held | bitOf(button)),
    release: (button: unknown) => hold(button === undefined ? 0 : held & ~bitOf(button)),
  });
}
