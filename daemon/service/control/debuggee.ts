/** A machine under a debugger, from outside its thread. */
import type { Writable } from 'node:stream';
import { Signal } from '../../../common/signal.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { UserError } from '../../../common/errors.js';
import type { ServedHub } from '../hubs/served-hub.js';
import type { Order, Snapshot, DebuggeeEvent } from '../../machine/probes/agent/protocol.js';

export interface Debuggee {
  readonly firmware: Firmware;
  /** What the paths in `firmware` are relative to. Without one they name no files, but only its `sources`. */
  readonly folder: string | undefined;
  readonly events: Signal<DebuggeeEvent>;
  order(order: Order): Promise<Snapshot | undefined>;
  /** The machine runs on, with no traps. */
  close(): void | Promise<void>;
}

const LARGEST_UNREAD_BYTES = 2 ** 20;

/**
 * Gives what to pass on of each event, to a reader who may have stalled. Log points are left out until it has caught
 * up, and it is told so once. Every other event follows from an order of its own.
 */
export function logPointGate(
  reader: Pick<Writable, 'writableLength'>,
): (event: DebuggeeEvent) => DebuggeeEvent | undefined {
  let behind = false;
  return (event) => {
    if (event.event !== 'logged' && event.event !== 'flooded') return event;
    const wasBehind = behind;
    behind = reader.writableLength > (behind ? 0 : LARGEST_UNREAD_BYTES);
    if (!behind) return event;
    return wasBehind ? undefined : { event: 'flooded' };
  };
}

const debugged = new WeakSet<ServedHub>();

/** A hub of this process. */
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
    handle.events.listen((message) => message.type === 'debugger' && events.emit(message.event)),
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
