/** What the main thread can listen to in a machine. A tap that is closed costs nothing. */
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
 * How much of a tap's events may wait, in each place where they do. A journal can have no gap, and gets each transfer
 * whole the moment that a host queues it. So it has room for all that a hub and its five lanes may have in flight at
 * once, and a third more for the entries themselves.
 */
export const BACKLOG_BYTES: Readonly<Record<keyof Tapped, number>> = {
  transfers: 8 * MIB,
  requests: 8 * MIB,
  wires: 8 * MIB,
  recorder: 8 * LIMITS.bytesInFlight,
};
/** About what V8 needs to keep an event, besides its data, and each of its packets, spans or symbols. */
const EVENT_BYTES = 512;
const ITEM_BYTES = 64;

/** Stands in a tap's events for those that there was no room for. */
export interface Gap {
  /** That of the first. */
  readonly cycle: number;
  /** Packets, requests, or changes of a wire. */
  readonly lost: number;
}

export interface Tapped {
  /** Every transfer, as it begins and as it ends. */
  readonly transfers: TrafficEvent | Gap;
  /** Control transfers alone, as they end. */
  readonly requests: TrafficEvent | Gap;
  readonly wires: WireChunk | Gap;
  /** All that crosses the exported machine's boundary. It must be opened before anything does. */
  readonly recorder: Entry | Gap;
}

export type TapEvent = Tapped[keyof Tapped];

/** What it holds back, it tells at `flush`. */
type Tap<Event> = (machine: Machine, tell: (event: Event) => void, flush: Signal, recorder: Recorder) => Cancel;

export const TAPS: { [Name in keyof Tapped]: Tap<Tapped[Name]> } = {
  transfers: ({ bus }, tell) => bus.traffic.events.listen((event) => tell(snapped(event))),
  requests: ({ bus }, tell) =>
    bus.traffic.events.listen((event) => event.result && event.transfer.setup && tell(snapped(event))),
  wires: watchWires,
  recorder: (_, tell, flush, recorder) => recorder.open(tell, flush),
};

export function isGap(event: TapEvent): event is Gap {
  return 'lost' in event;
}

/** The gap that has swallowed this event too. */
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

/** Only the data that moves at this end of the transfer is kept, and not the buffer that it is a view of. */
function snapped(event: TrafficEvent): TrafficEvent {
  const { transfer, result } = event;
  const snap = (data: Uint8Array): Uint8Array => new Uint8Array(data.subarray(0, SNAP_BYTES));
  if (!result) return { ...event, transfer: { ...transfer, data: transfer.data && snap(transfer.data) } };
  return { ...event, transfer: { ...transfer, data: undefined }, result: { ...result, data: snap(result.data) } };
}
