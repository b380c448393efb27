/**
 * Saves a chip's state, and loads it into any chip with the same PROM and readings. A load emits no signal.
 *
 * No part lists its own fields, so none can forget one. They are found by a walk from the chip, and each is copied
 * unless it is named in NOT_STATE, or is a function or a signal, which only connect the parts. A field of any other
 * kind, such as a Map or a generator, is an error.
 */
import type { Chip } from './chip.js';
import { Alarm } from './clock.js';
import { Signal } from '../common/signal.js';

/** The fields that are not copied, by their full paths from the chip. */
const NOT_STATE = new Set([
  // A debugger sets these.
  'held',
  'probe',
  // These never change.
  'readings',
  'cpu.program',
  'io.registers',
  // A load puts this together again from the alarms.
  'clock.queue',
]);

type Scalar = number | boolean | string | undefined;
type Part = Record<string, unknown>;

export interface ChipState {
  cycle: number;
  readonly scalars: Scalar[];
  /** The bytes of all the chip's typed arrays, one after another. */
  readonly bytes: Uint8Array;
}

export class StateKeeper {
  /** Each scalar of a state belongs to the part and the key with its index. */
  private readonly parts: Part[] = [];
  private readonly keys: string[] = [];
  private readonly arrays: Uint8Array[] = [];
  readonly alarms: Alarm[] = [];

  /** The alarms in `outside` are not the chip's, but when they ring is saved with it. */
  constructor(
    private readonly chip: Chip,
    outside: readonly Alarm[] = [],
  ) {
    this.findFields();
    for (const alarm of outside) {
      this.alarms.push(alarm);
      for (const key of ['due', 'serial'] satisfies (keyof Alarm)[]) this.addScalar(alarm, key);
    }
  }

  keeps(alarm: Alarm): boolean {
    return this.alarms.includes(alarm);
  }

  /** A caller that saves often passes an old state, to be filled again. */
  save(state = this.newState()): ChipState {
    const { parts, keys } = this;
    state.cycle = this.chip.clock.now;
    for (let index = 0; index < keys.length; index++) {
      const value = parts[index][keys[index]];
      if (!isScalar(value)) throw new TypeError(`the chip's field ${keys[index]} has come to hold an object`);
      state.scalars[index] = value;
    }
    let offset = 0;
    for (const array of this.arrays) {
      state.bytes.set(array, offset);
      offset += array.length;
    }
    return state;
  }

  load({ scalars, bytes }: ChipState): void {
    const { parts, keys, alarms } = this;
    for (const alarm of alarms) alarm.cancel();
    for (let index = 0; index < keys.length; index++) {
      // A store by a computed key costs several times as much as a read, and most fields have not changed.
      if (parts[index][keys[index]] !== scalars[index]) parts[index][keys[index]] = scalars[index];
    }
    let offset = 0;
    for (const array of this.arrays) {
      array.set(bytes.subarray(offset, offset + array.length));
      offset += array.length;
    }
    for (const alarm of alarms) if (alarm.isSet) this.chip.clock.insert(alarm);
  }

  private newState(): ChipState {
    const length = this.arrays.reduce((sum, array) => sum + array.length, 0);
    return { cycle: 0, scalars: [], bytes: new Uint8Array(length) };
  }

  /** The walk is breadth first, so a part that several others refer to is met once, under its shortest path. */
  private findFields(): void {
    const seen = new Set<unknown>([this.chip]);
    const queue: { part: object; prefix: string }[] = [{ part: this.chip, prefix: '' }];
    for (const { part, prefix } of queue) {
      if (part instanceof Alarm) this.alarms.push(part);
      for (const [key, value] of Object.entries(part) as [string, unknown][]) {
        const path = prefix + key;
        const isLeftOut = NOT_STATE.has(path) || typeof value === 'function' || value instanceof Signal;
        if (isScalar(value)) {
          if (!isLeftOut) this.addScalar(part, key);
          continue;
        }
        const isNew = !seen.has(value);
        seen.add(value);
        if (isLeftOut || !isNew) continue;
        if (ArrayBuffer.isView(value)) this.arrays.push(bytesOf(value));
        else if (isPart(value)) queue.push({ part: value, prefix: `${path}.` });
        else throw new TypeError(`the chip's field ${path} is not plain data, and cannot be copied`);
      }
    }
  }

  private addScalar(part: object, key: string): void {
    this.parts.push(part as Part);
    this.keys.push(key);
  }
}

function isScalar(value: unknown): value is Scalar {
  return typeof value !== 'object' && typeof value !== 'function';
}

/** An array, or an object that keeps all it knows in its fields. Every built-in collection has another tag. */
function isPart(value: unknown): value is object {
  return Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]';
}

function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}
