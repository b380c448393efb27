/** Looks at all of a chip, field by field. It shares no code with chip/state.ts, which it is there to check. */
import { Signal } from '../../common/signal.js';

const isPart = (value) =>
  typeof value === 'object' &&
  value !== null &&
  ![Signal, Map, Set].some((kind) => value instanceof kind) &&
  !ArrayBuffer.isView(value);

/**
 * Every field that can be reached from the chip and leads no further, as `{ path, owner, key }`. A part that several
 * others refer to is listed once, under its shortest path.
 */
export function fieldsOf(chip) {
  const paths = new Map([[chip, '']]);
  const fields = [];
  for (const [owner, prefix] of paths) {
    for (const key of Object.keys(owner)) {
      // The queue holds the alarms that are set. `stateOf` lists it apart.
      if (owner === chip.clock && key === 'queue') continue;
      const value = owner[key];
      if (!isPart(value)) fields.push({ path: prefix + key, owner, key });
      else if (!paths.has(value)) paths.set(value, `${prefix}${key}.`);
    }
  }
  return fields;
}

/** These say how a chip was run, and firmware can see none of them. */
const BOOKKEEPING = [
  /^(probe|clock\.(horizon|limit|alarmsSet)|cpu\.workCycles)$/,
  // The order of the alarms and of the last branches is compared, but not the numbers that keep that order.
  /\.serial$|^cpu\.trail/,
  // A timer interrupt that is masked and latched sets no alarm.
  /^timer\.taps\.\d\.alarm\./,
];

/** All that the chip is, by path. Two chips that were run alike give equal objects, whichever shortcuts each took. */
export function stateOf(chip) {
  const state = {};
  for (const { path, owner, key } of fieldsOf(chip)) {
    const value = owner[key];
    if (typeof value === 'function' || value instanceof Signal || path.startsWith('cpu.program.')) continue;
    if (!BOOKKEEPING.some((pattern) => pattern.test(path)))
      state[path] = ArrayBuffer.isView(value) ? value.join() : value;
  }
  const timers = chip.timer.taps.map(({ alarm }) => alarm);
  return {
    ...state,
    registers: Array.from({ length: 256 }, (_, address) => chip.io.peek(address)).join(),
    branches: JSON.stringify(chip.cpu.branches),
    alarms: chip.clock.pending.flatMap((alarm) => (timers.includes(alarm) ? [] : `${alarm.due} ${alarm.ring}`)).join(),
  };
}

/** A probe makes the CPU take every step singly, and a timer that sees no mask rings at every edge. */
export function takePlainPath(chip) {
  const isEnabled = chip.interrupts.isEnabled.bind(chip.interrupts);
  chip.interrupts.isEnabled = (source) => source === 2 || source === 3 || isEnabled(source);
  chip.probe = () => false;
}
