/**
 * Fits a recording whose `start` has no `laneRevision` to today's lanes. Its placeholders had strings and took more
 * reads for their own, and its lanes closed sooner. So what those lanes decided is taken as given, and not compared.
 * No firmware had a part in it.
 */
import { DIRECTION_IN, isRequest, Request } from '../../../descriptors/setup.js';
import { Status } from '../../../descriptors/transfer.js';
import type { Entry } from '../station/entries.js';

const LANE_CLOSED_ITSELF = /^(its device has gone|the host has not configured it|the host enabled port)/;

export function* migrateLanes(entries: Iterable<Entry>): Generator<Entry, void> {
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
