/** The wires that a trace shows, and a logic analyser for them. It runs in the machine's thread, and only looks. */
import { INTERRUPT_ENTRY_CYCLES } from '../../../chip/cpu.js';
import { type Level, pinMask, PINS } from '../../../chip/gpio.js';
import { PORT_COUNT } from '../../../chip/hub.js';
import { Interrupt } from '../../../chip/interrupts.js';
import type { Signal } from '../../../common/signal.js';
import type { Machine } from '../machine.js';
import type { Cancel } from '../task.js';
import { TOKEN_CYCLES } from '../controller/bit-times.js';

export interface Wire {
  readonly scope: string;
  readonly name: string;
  /** Absent on a wire that only an event moves. */
  readonly read?: (machine: Machine) => Level | boolean;
}

/** A short run of the wires' history, which needs no other to be understood. */
export interface WireChunk {
  /** When it begins. */
  readonly cycle: number;
  /** A `0` or `1` for each of WIRES, before the first change. */
  readonly levels: string;
  /** Packed, since a busy pin makes a million a second. */
  readonly changes: Uint32Array;
}

const LONGEST_STRETCH = { changes: 512, cycles: 2 ** 24 };

const pack = (delay: number, wire: number, level: number): number => (delay << 8) | (wire << 1) | level;
/** The cycles from the beginning of its stretch. */
export const delayOf = (change: number): number => change >>> 8;
/** Its place in WIRES. */
export const wireOf = (change: number): number => (change >> 1) & 0x7f;
export const levelOf = (change: number): number => change & 1;

function portWires(index: number): Wire[] {
  const readers: Record<string, Wire['read']> = {
    power: ({ board }) => board.isPowered(index + 1),
    over_current: ({ board }) => board.isOverloaded(index + 1),
    connect: ({ chip }) => chip.hub.ports[index].connected,
    low_speed: ({ chip }) => chip.hub.ports[index].lowSpeed,
    // Not the force-low register, which holds the lines of a port with no power.
    reset: ({ chip }) => chip.hub.ports[index].control !== 0 && chip.hub.ports[index].se0,
    enable: ({ chip }) => chip.hub.ports[index].enabled,
    suspend: ({ chip }) => chip.hub.ports[index].suspended,
  };
  const scope = `port${index + 1}`;
  return Object.entries(readers).map(([name, read]) => ({ scope, name: `${scope}_${name}`, read }));
}

const SOF: Wire = { scope: 'bus', name: 'sof' };
const INTERRUPTS = new Map<number, Wire>(
  Object.entries(Interrupt).map(([name, source]) => [
    source,
    { scope: 'interrupts', name: `irq_${name.toLowerCase()}` },
  ]),
);
/** By bit. They are single wires because sigrok stops reading at the first value that is wider. */
const FRAME = Array.from({ length: 11 }, (_, bit): Wire => ({ scope: 'bus', name: `frame [${bit}]` }));

/** Each name is whole without its scope, since some viewers show none. */
export const WIRES: readonly Wire[] = [
  SOF,
  ...FRAME.toReversed(),
  { scope: 'bus', name: 'bus_reset', read: ({ bus }) => bus.state === 'resetting' },
  { scope: 'bus', name: 'bus_suspend', read: ({ bus }) => bus.state === 'suspended' },
  { scope: 'bus', name: 'bus_resume', read: ({ bus }) => bus.state === 'resuming' },
  { scope: 'chip', name: 'running', read: ({ chip }) => chip.power.state === 'running' },
  ...PINS.map((pin): Wire => ({
    scope: 'pins',
    name: pin.replace('.', '_'),
    read: ({ chip }) => chip.gpio.level(pin),
  })),
  ...Array.from({ length: PORT_COUNT }, (_, index) => portWires(index)).flat(),
  ...INTERRUPTS.values(),
];

const placeOf = (wire: Wire): number => WIRES.indexOf(wire);
const placesOf = (test: (wire: Wire) => boolean): number[] => WIRES.filter(test).map(placeOf);
const PIN_PLACES = placesOf(({ scope }) => scope === 'pins');
const FRAME_PLACES = FRAME.map(placeOf);
const READ_PLACES = placesOf(({ read }) => read !== undefined);

/** Tells of every wire's present level, and then of the changes: when a stretch is full, and at each `flush`. */
export function watchWires(machine: Machine, tell: (stretch: WireChunk) => void, flush: Signal): Cancel {
  const { board, bus, chip } = machine;
  const { clock, gpio, interrupts } = chip;
  const levels = Uint8Array.from(WIRES, ({ read }) => Number(read?.(machine) ?? 0));
  const changes = new Uint32Array(LONGEST_STRETCH.changes);
  let count = 0;
  let beginning = { cycle: clock.now, levels: levels.join('') };
  const falls = new Map([SOF, ...INTERRUPTS.values()].map((wire) => [wire, clock.alarm(() => set(placeOf(wire), 0))]));
  const boardMask = pinMask([...board.wiring.power, ...board.wiring.overCurrent]);
  let pins = gpio.pinLevels();

  function endStretch(): void {
    if (count > 0) tell({ ...beginning, changes: changes.slice(0, count) });
    count = 0;
  }

  function set(place: number, level: number): void {
    if (levels[place] === level) return;
    const { now } = clock;
    if (count === LONGEST_STRETCH.changes || now - beginning.cycle >= LONGEST_STRETCH.cycles) endStretch();
    if (count === 0) beginning = { cycle: now, levels: levels.join('') };
    levels[place] = level;
    changes[count++] = pack(now - beginning.cycle, place, level);
  }

  function raise(wire: Wire, cycles?: number): void {
    set(placeOf(wire), 1);
    if (cycles) falls.get(wire)!.after(cycles);
    else falls.get(wire)!.cancel();
  }

  function sample(): void {
    for (const place of READ_PLACES) set(place, Number(WIRES[place].read!(machine)));
    // A reset of the chip takes back what was waiting.
    if (!['resetting', 'powering on'].includes(chip.power.state)) return;
    for (const wire of INTERRUPTS.values()) set(placeOf(wire), 0);
  }

  /** Firmware can move a pin every few cycles. One that the board has no use for moves no other wire. */
  function samplePins(): void {
    const before = pins;
    pins = gpio.pinLevels();
    if ((pins ^ before) & boardMask) return sample();
    for (let bit = 0; bit < PIN_PLACES.length; bit++) set(PIN_PLACES[bit], (pins >> bit) & 1);
  }

  tell({ ...beginning, changes: new Uint32Array() });
  const stops = [
    flush.listen(endStretch),
    gpio.changed.listen(samplePins),
    ...[chip.hub, chip.power, bus].map(({ changed }) => changed.listen(sample)),
    bus.frameBegan.listen(() => {
      FRAME_PLACES.forEach((place, bit) => set(place, (bus.frameNumber >> bit) & 1));
      raise(SOF, TOKEN_CYCLES);
    }),
    interrupts.raised.listen((source) => interrupts.isEnabled(source) && raise(INTERRUPTS.get(source)!)),
    interrupts.taken.listen((source) => raise(INTERRUPTS.get(source)!, INTERRUPT_ENTRY_CYCLES)),
  ];
  return () => {
    for (const stop of stops) stop();
    for (const fall of falls.values()) fall.cancel();
    endStretch();
  };
}
