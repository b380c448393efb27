/** Runs SETUP, OUT and IN transactions against the SIE, packet by packet, each with its time on the bus. */
import { CYCLES_PER_MS, CYCLES_PER_US } from '../../../chip/clock.js';
import type { Packet } from '../../../chip/endpoint.js';
import type { SieInputs } from '../../../chip/inputs.js';
import type { Handshake } from '../../../chip/sie.js';
import type { Token } from './protocol.js';
import { dataCycles, HANDSHAKE_CYCLES, TOKEN_CYCLES, transactionCycles } from './bit-times.js';

/** A host gives up on the third transaction in a row that gets no answer (USB 1.1, 10.2.6). */
export const MAX_ERRORS = 3;
/**
 * A control endpoint gets one transaction a microframe, as from a high-speed host through a hub. Firmware relies on a
 * gap like this: a handler that is still finishing one request when the next SETUP comes will stall the new request.
 */
export const CONTROL_PAUSE_CYCLES = 125 * CYCLES_PER_US;
/** Firmware takes its new address only after the status stage, and has this long to do it (9.2.6.3). */
export const SET_ADDRESS_CYCLES = 2 * CYCLES_PER_MS;

export interface Addressee {
  readonly sie: SieInputs;
  readonly address: number;
  readonly endpoint: number;
  readonly isochronous: boolean;
}

/** Undefined means that the device did not answer. */
export type Reply = Handshake | Packet | undefined;
export type Exchange = Generator<number, Reply, void>;

export function exchange(addressee: Addressee, token: Token): Exchange {
  if (token.pid === 'SETUP') return setupTransaction(addressee, token.data);
  return token.pid === 'OUT' ? outTransaction(addressee, token.packet) : inTransaction(addressee, token.room);
}

export function* setupTransaction({ sie, address, endpoint }: Addressee, data: Uint8Array, damaged = false): Exchange {
  yield TOKEN_CYCLES;
  sie.beginSetup(address, endpoint);
  yield dataCycles(data.length) + HANDSHAKE_CYCLES;
  return sie.endSetup({ toggle: 0, data, damaged });
}

export function* outTransaction({ sie, address, endpoint, isochronous }: Addressee, packet: Packet): Exchange {
  yield transactionCycles(packet.data.length, isochronous);
  return sie.out(address, endpoint, packet);
}

/** A packet of more than `room` bytes is babble: the host stops listening and does not acknowledge it. */
export function* inTransaction({ sie, address, endpoint, isochronous }: Addressee, room: number): Exchange {
  yield TOKEN_CYCLES;
  const reply = sie.in(address, endpoint);
  if (typeof reply !== 'object') {
    yield HANDSHAKE_CYCLES;
    return reply;
  }
  yield transactionCycles(Math.min(reply.data.length, room), isochronous) - TOKEN_CYCLES;
  sie.endIn(!isochronous && reply.data.length <= room);
  return reply;
}
