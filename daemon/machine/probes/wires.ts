/** The wires that a trace shows, and a logic analyser that samples them. It does not affect the machine. */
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
  /** Absent for a wire that shows an event, such as an SOF or an interrupt. */
  readonly read?: (machine: Machine) => Level | boolean;
}

/** A short, self-contained part of a trace. */
export interface WireChunk {
  /** The cycle at which the chunk begins. */
  readonly cycle: number;
  /** A `0` or `1` for each of WIRES, before the first change. */
  readonly levels: string;
  /** Packed, since a busy pin makes a million a second. */
  readonly changes: Uint32Array;
}

const MAX_CHUNK = { changes: 512, cycles: 2 ** 24 };

const pack = (delay: number, wire: number, level: number): number => (delay << 8) | (wire << 1) | level;
/** The cycles from the beginning of the chunk to the change. */
export const delayOf = (change: number): number => change >>> 8;
/** The index in WIRES of the wire that changed. */
export const wireOf = (change: number): number => (change >> 1) & 0x7f;
export const levelOf = (change: number): number => change & 1;

function portWires(index: number): Wire[] {
  const readers: Record<string, Wire['read']> = {
    power: ({ board }) => board.isPowered(index + 1),
    over_current: ({ board }) => board.isOverloaded(index + 1),
    connect: ({ chip }) => chip.hub.ports[index].connected,
    low_speed: ({ chip }) => chip.hub.ports[index].lowSpeed,
    // An SE0 from the force-low register is not a reset: that register holds the lines of a port with no power.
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
/** The bits of the frame number. They are separate wires because sigrok stops reading at the first wider value. */
const FRAME = Array.from({ length: 11 }, (_, bit): Wire => ({ scope: 'bus', name: `frame [${bit}]` }));

/** Each name is unique without its scope, since some viewers do not show scopes. */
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

const indexOf = (wire: Wire): number => WIRES.indexOf(wire);
const indexesOf = (test: (wire: Wire) => boolean): number[] => WIRES.filter(test).map(indexOf);
const PIN_INDEXES = indexesOf(({ scope }) => scope === 'pins');
const FRAME_INDEXES = FRAME.map(indexOf);
const READ_INDEXES = indexesOf(({ read }) => read !== undefined);

/** Reports every wire's present level, and then the changes, whenever a chunk is full or `flush` is emitted. */
export function watchWires(machine: Machine, listener: (chunk: WireChunk) => void, flush: Signal): Cancel {
  const { board, bus, chip } = machine;
  const { clock, gpio, interrupts } = chip;
  const levels = Uint8Array.from(WIRES, ({ read }) => Number(read?.(machine) ?? 0));
  const changes = new Uint32Array(MAX_CHUNK.changes);
  let count = 0;
  let beginning = { cycle: clock.now, levels: levels.join('') };
  const falls = new Map([SOF, ...INTERRUPTS.values()].map((wire) => [wire, clock.alarm(() => set(indexOf(wire), 0))]));
  const boardMask = pinMask([...board.wiring.power, ...board.wiring.overCurrent]);
  let pins = gpio.pinLevels();

  function endChunk(): void {
    if (count > 0) listener({ ...beginning, changes: changes.slice(0, count) });
    count = 0;
  }

  function set(index: number, level: number): void {
    if (levels[index] === level) return;
    const { now } = clock;
    if (count === MAX_CHUNK.changes || now - beginning.cycle >= MAX_CHUNK.cycles) endChunk();
    if (count === 0) beginning = { cycle: now, levels: levels.join('') };
    levels[index] = level;
    changes[count++] = pack(now - beginning.cycle, index, level);
  }

  function raise(wire: Wire, cycles?: number): void {
    set(indexOf(wire), 1);
    if (cycles) falls.get(wire)!.after(cycles);
    else falls.get(wire)!.cancel();
  }

  function sample(): void {
    for (const index of READ_INDEXES) set(index, Number(WIRES[index].read!(machine)));
    // A reset of the chip clears the pending interrupts.
    if (!['resetting', 'powering on'].includes(chip.power.state)) return;
    for (const wire of INTERRUPTS.values()) set(indexOf(wire), 0);
  }

  /** A fast path, as firmware can toggle a pin every few cycles. A pin that the board ignores moves no other wire. */
  function samplePins(): void {
    const before = pins;
    pins = gpio.pinLevels();
    if ((pins ^ before) & boardMask) return sample();
    for (let bit = 0; bit < PIN_INDEXES.length; bit++) set(PIN_INDEXES[bit], (pins >> bit) & 1);
  }

  listener({ ...beginning, changes: new Uint32Array() });
  const stops = [
    flush.listen(endChunk),
    gpio.changed.listen(samplePins),
    ...[chip.hub, chip.power, bus].map(({ changed }) => changed.listen(sample)),
    bus.frameBegan.listen(() => {
      FRAME_INDEXES.forEach((index, bit) => set(index, (bus.frameNumber >> bit) & 1));
      raise(SOF, TOKEN_CYCLES);
    }),
    interrupts.raised.listen((source) => {
      if (interrupts.isEnabled(source)) raise(INTERRUPTS.get(source)!);
    }),
    interrupts.taken.listen((source) => raise(INTERRUPTS.get(source)!, INTERRUPT_ENTRY_CYCLES)),
  ];
  return () => {
    for (const stop of stops) stop();
    for (const fall of falls.values()) fall.cancel();
    endChunk();
  };
}
