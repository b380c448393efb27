/** A debugger's view of a machine that runs in another thread. */
import type { Writable } from 'node:stream';
import { Signal } from '../../../common/signal.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { UserError } from '../../../common/errors.js';
import type { ServedHub } from '../hubs/served-hub.js';
import type { Order, Snapshot, DebuggeeEvent } from '../../machine/probes/agent/protocol.js';

export interface Debuggee {
  readonly firmware: Firmware;
  /** The folder that the paths in `firmware` are relative to. If undefined, they are only keys of its `sources`. */
  readonly folder: string | undefined;
  readonly events: Signal<DebuggeeEvent>;
  order(order: Order): Promise<Snapshot | undefined>;
  /** Removes the breakpoints, and lets the machine run on. */
  close(): void | Promise<void>;
}

const MAX_UNREAD_BYTES = 2 ** 20;

/**
 * Returns a filter for the events sent to a reader that may stall. While the reader is behind, log points are dropped,
 * and one `flooded` event is sent instead. Other events always pass, since each results from the reader's own command.
 */
export function logPointGate(
  reader: Pick<Writable, 'writableLength'>,
): (event: DebuggeeEvent) => DebuggeeEvent | undefined {
  let behind = false;
  return (event) => {
    if (event.event !== 'logged' && event.event !== 'flooded') return event;
    const wasBehind = behind;
    behind = reader.writableLength > (behind ? 0 : MAX_UNREAD_BYTES);
    if (!behind) return event;
    return wasBehind ? undefined : { event: 'flooded' };
  };
}

const debugged = new WeakSet<ServedHub>();

/** Attaches a debugger to a hub that this process serves. */
export function debugHub(hub: ServedHub): Debuggee {
  if (debugged.has(hub)) throw new UserError(`hub ${hub.busid} has a debugger already`);
  const { supervisor, firmware, log } = hub;
  const { handle } = supervisor;
  const events = new Signal<DebuggeeEvent>();
  let open = true;

  function close(): void {
    if (!open) return;
    open = false;
    for (const stop of unlisten) stop();
    handle.notify('endDebugging');
    debugged.delete(hub);
    log.info('the debugger has left');
  }

  const unlisten = [
    handle.events.listen((message) => {
      if (message.type === 'debugger') events.emit(message.event);
    }),
    handle.ended.listen(() => {
      close();
      events.emit({ event: 'ended', reason: 'the machine was stopped or replaced' });
    }),
  ];
  debugged.add(hub);
  log.info('a debugger has attached');
  const order = async (one: Order): Promise<Snapshot | undefined> => {
    if (!open) throw new UserError('the debugging has ended');
    return handle.call('debug', one);
  };
  return { firmware, folder: process.cwd(), events, order, close };
}
