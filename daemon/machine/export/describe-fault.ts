/** Describes an injected fault in words, for the status, the monitor and the log. */
import { isTransferFault, type TransferFault } from '../ports/transfer-fault.js';
import type { Fault } from './faults.js';

function hex(value: number, digits: number): string {
  return `0x${value.toString(16).padStart(digits, '0')}`;
}

function effectOf(fault: TransferFault): string {
  if (fault.kind === 'delay') return `delay by ${fault.ms} ms`;
  if (fault.kind === 'short' && fault.bytes !== undefined) return `short to ${fault.bytes} B`;
  return fault.kind === 'damage' && (fault.bits ?? 1) > 1 ? `damage to ${fault.bits} bits` : fault.kind;
}

export function describeFault(fault: Fault): string {
  if (fault.kind === 'pin') return `${fault.pin} held ${fault.level}`;
  if (!isTransferFault(fault)) return `${fault.kind}${'port' in fault ? ` on port ${fault.port}` : ''}`;
  const { port, endpoint, request, requestType, value, index, after, count, rate = 1, seed } = fault;
  const details = [
    endpoint !== undefined && `endpoint ${hex(endpoint, 2)}`,
    request !== undefined && (typeof request === 'string' ? request : `request ${hex(request, 2)}`),
    requestType !== undefined && `type ${hex(requestType, 2)}`,
    value !== undefined && `value ${hex(value, 4)}`,
    index !== undefined && `index ${hex(index, 4)}`,
    after && `after ${after}`,
    count && (count === 1 ? 'once' : `${count} times`),
    rate < 1 && `${Number((100 * rate).toPrecision(3))} %`,
    seed && `seed ${seed}`,
  ].filter(Boolean);
  return `${effectOf(fault)} on port ${port}${details.length > 0 ? ` (${details.join(', ')})` : ''}`;
}

/** Returns the reason if the host will not learn of a device's remote wake-up. The arguments are the state before it. */
export function whyWakeIsUnheard(hubPolled: boolean, portSuspended: boolean): string | undefined {
  if (!portSuspended) {
    return 'the wake-up ends the suspend of the bus, but the host does not hear it, since it has not suspended the port';
  }
  if (hubPolled) return undefined;
  return (
    'the host does not hear the wake-up, since it has suspended the hub too, and USB/IP carries no resume; ' +
    'on Linux, keep the hub awake by writing "on" to its power/control in sysfs'
  );
}
