/**
 * Saves a chip's state, and loads it into any chip with the same PROM and the same doubts. A load emits no signal.
 *
 * The fields are found by walking the chip's objects, so that no part has to list its own. Every field is copied,
 * except functions, signals and those in NOT_STATE. A field that cannot be copied, such as a Map or a generator, is an
 * error.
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
  // A load rebuilds this from the alarms.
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
  /** Scalar `i` of a state is the field `parts[i][keys[i]]`. */
  private readonly parts: Part[] = [];
  private readonly keys: string[] = [];
  private readonly arrays: Uint8Array[] = [];
  readonly alarms: Alarm[] = [];

  /** `outside` lists alarms that do not belong to the chip, but whose due times are saved with it. */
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

  /** Pass an old state to reuse its memory. */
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

/** Whether this is an array or an ordinary object. Built-in collections such as Map have a different tag. */
function isPart(value: unknown): value is object {
  return Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]';
}

function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}
