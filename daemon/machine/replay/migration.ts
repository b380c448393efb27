/**
 * Replays a recording whose `start` has no `revision`. In such a run the transfers of a device's endpoints passed each
 * other, its placeholders had strings and answered more reads, and its lanes closed sooner. No firmware had a part in
 * any of that.
 */
import { DIRECTION_IN, isRequest, Request } from '../../../descriptors/setup.js';
import { Status } from '../../../descriptors/transfer.js';
import type { Entry } from '../export/entries.js';
import type { Machine } from '../machine.js';

const LANE_CLOSED_ITSELF = /^(its device has gone|the host has not configured it|the host enabled port)/;

/** Sets a new machine up to run as the recorded one did, and returns the entries to give it. */
export function migrate({ ports }: Machine, entries: Iterable<Entry>): Iterable<Entry> {
  for (const { repeater } of ports) {
    repeater.sequencers.toDevice.enabled = false;
    repeater.sequencers.toHost.enabled = false;
  }
  return migrateLanes(entries);
}

/** What the lanes decided is taken as given, and not compared. */
function* migrateLanes(entries: Iterable<Entry>): Generator<Entry, void> {
  const lanes = new Set<number>();
  /** A read of a descriptor on a lane. It is held back until the next entry shows who answered it. */
  let read: Extract<Entry, { type: 'request' }> | undefined;
  for (const entry of entries) {
    const previous = read;
    read = undefined;
    if (previous && isLanesOwnAnswer(entry, previous)) {
      // To cancel a request that was never made does nothing, but the machine still stops where it did.
      yield { ...previous, type: 'cancel' };
      continue;
    }
    if (previous) yield previous;
    if (entry.type === 'attach' && entry.lane > 0) lanes.add(entry.connection);
    if (entry.type === 'request' && lanes.has(entry.connection) && readsDescriptor(entry)) read = entry;
    else if (entry.type === 'dropped' && LANE_CLOSED_ITSELF.test(entry.reason)) yield { ...entry, type: 'detach' };
    else yield entry;
  }
  if (read) yield read;
}

function readsDescriptor({ transfer }: Extract<Entry, { type: 'request' }>): boolean {
  return isRequest(transfer.setup, DIRECTION_IN, Request.GET_DESCRIPTOR);
}

/** A device's answer takes bus time. Only a lane answers at once, and a closed port, which fails the request. */
function isLanesOwnAnswer(entry: Entry, { request, cycle }: Extract<Entry, { type: 'request' }>): boolean {
  return (
    entry.type === 'answer' &&
    entry.request === request &&
    entry.cycle === cycle &&
    entry.result.status !== Status.NoAnswer
  );
}
