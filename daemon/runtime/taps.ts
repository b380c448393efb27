/** Taps are the streams of events that the main thread can open on a machine. A closed tap costs nothing. */
import type { Signal } from '../../common/signal.js';
import type { Firmware } from '../../firmware/firmware.js';
import { LIMITS } from '../../usbip/limits.js';
import { type WireChunk, watchWires } from '../machine/probes/wires.js';
import type { Machine } from '../machine/machine.js';
import type { Entry } from '../machine/export/entries.js';
import type { Recorder } from '../machine/export/recorder.js';
import type { Cancel } from '../machine/task.js';
import type { TrafficEvent } from '../machine/controller/traffic.js';

const MIB = 2 ** 20;

/** A tap passes on this much of a transfer's data, which is the most that libpcap takes. */
export const SNAP_BYTES = 262_144;
/**
 * How many bytes of a tap's events may wait in each queue. A recording cannot have gaps, and gets each transfer whole
 * as soon as a host queues it. So it has room for all that a hub's six connections may have in flight at once, and a
 * third more for the entries themselves.
 */
export const BACKLOG_BYTES: Readonly<Record<keyof Tapped, number>> = {
  transfers: 8 * MIB,
  requests: 8 * MIB,
  wires: 8 * MIB,
  recorder: 8 * LIMITS.bytesInFlight,
};
/** Estimates of the memory that V8 takes for an event apart from its data, and for each packet, span or symbol. */
const EVENT_BYTES = 512;
const ITEM_BYTES = 64;

/** Replaces the events that a tap dropped for lack of room. */
export interface Gap {
  /** The cycle of the first dropped event. */
  readonly cycle: number;
  /** The number of dropped packets, requests, or changes of a wire. */
  readonly lost: number;
}

export interface Tapped {
  /** Every transfer, as it begins and as it ends. */
  readonly transfers: TrafficEvent | Gap;
  /** Control transfers alone, as they end. */
  readonly requests: TrafficEvent | Gap;
  readonly wires: WireChunk | Gap;
  /** The entries of a recording. This tap must be opened before the machine gets any input. */
  readonly recorder: Entry | Gap;
}

export type TapEvent = Tapped[keyof Tapped];

/** Opens a tap. One that buffers its events delivers them whenever `flush` is emitted. */
type Tap<Event> = (machine: Machine, listener: (event: Event) => void, flush: Signal, recorder: Recorder) => Cancel;

export const TAPS: { [Name in keyof Tapped]: Tap<Tapped[Name]> } = {
  transfers: ({ bus }, listener) => bus.traffic.events.listen((event) => listener(truncated(event))),
  requests: ({ bus }, listener) =>
    bus.traffic.events.listen((event) => {
      if (event.result && event.transfer.setup) listener(truncated(event));
    }),
  wires: watchWires,
  recorder: (_, listener, flush, recorder) => recorder.open(listener, flush),
};

export function isGap(event: TapEvent): event is Gap {
  return 'lost' in event;
}

/** Returns a gap that also covers the given event. */
export function extendGap(gap: Gap | undefined, event: TapEvent): Gap {
  const lost = isGap(event) ? event.lost : 'changes' in event ? event.changes.length : 1;
  return { cycle: gap?.cycle ?? event.cycle, lost: (gap?.lost ?? 0) + lost };
}

/** The memory that an event takes while it waits. */
export function bytesOf(event: TapEvent): number {
  if (isGap(event)) return EVENT_BYTES;
  if ('changes' in event) return EVENT_BYTES + event.changes.byteLength;
  if ('firmware' in event) return bytesOfFirmware(event.firmware);
  const { transfer, result }: Partial<Pick<TrafficEvent, 'cycle' | 'transfer' | 'result'>> = event;
  const packets = (transfer ?? result)?.packets?.length ?? 0;
  return EVENT_BYTES + ((result ?? transfer)?.data?.length ?? 0) + ITEM_BYTES * packets;
}

function bytesOfFirmware({ spans, symbols, sources }: Firmware): number {
  const texts = [...(sources?.values() ?? [])].reduce((sum, { length }) => sum + length, 0);
  return EVENT_BYTES + texts + ITEM_BYTES * (spans.length + symbols.size);
}

/** Keeps only a copy of the data that this event adds: OUT data at a transfer's start, and IN data at its end. */
function truncated(event: TrafficEvent): TrafficEvent {
  const { transfer, result } = event;
  const snap = (data: Uint8Array): Uint8Array => new Uint8Array(data.subarray(0, SNAP_BYTES));
  if (!result) return { ...event, transfer: { ...transfer, data: transfer.data && snap(transfer.data) } };
  return { ...event, transfer: { ...transfer, data: undefined }, result: { ...result, data: snap(result.data) } };
}
