/**
 * A packet-level USB host for one device. It bypasses the machine's host controller, which hides NAKs, toggles and
 * stages, because a test must inspect each packet and be able to abandon a request halfway.
 */
import { hex } from '../../../../common/hex.js';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { ModeBit, type Packet } from '../../../../chip/endpoint.js';
import { Io } from '../../../../chip/io.js';
import { COUNT_REGISTERS, FIRST_OF_B } from '../../../../chip/sie.js';
import { describeRequest } from '../../../../descriptors/print.js';
import { DIRECTION_IN, isRequest, Recipient, Request, type Setup, setupBytes } from '../../../../descriptors/setup.js';
import { controlTransfer, NO_DATA, Status } from '../../../../descriptors/transfer.js';
import { stepsOf, type Token, type Toggle } from '../../../machine/controller/protocol.js';
import {
  type Addressee,
  CONTROL_PAUSE_CYCLES,
  type Exchange,
  exchange,
  type Reply,
  SET_ADDRESS_CYCLES,
  setupTransaction,
  MAX_ERRORS,
} from '../../../machine/controller/transactions.js';
import { EOF1_CYCLES, FRAME_CYCLES, TOKEN_CYCLES, transactionCycles } from '../../../machine/controller/bit-times.js';
import { locateModeWrite, locateNak, originsOf } from './endpoint-locations.js';
import type { Origin } from './origins.js';
import { type CodeLocation, locationAt } from './tracer.js';
import { deviceKey, type Subject, type TestCase } from './test-case.js';
import { formatBytes, formatTime } from './format.js';

/** The size of the chip's control FIFOs. */
export const CONTROL_PACKET_BYTES = 8;
export const MAX_PACKET_BYTES = 64;
/** The time limits of a request's stages (9.2.6.4). For a hub, the shorter limit applies to every stage (11.16.1). */
const DATA_CYCLES = 500 * CYCLES_PER_MS;
const STATUS_CYCLES = 50 * CYCLES_PER_MS;

export interface Answer {
  readonly stalled: boolean;
  readonly data: Uint8Array;
  /** Where each byte of `data` came from in the firmware. */
  readonly origins: readonly (Origin | undefined)[];
  /** A description of the request or poll. `cycle` is when it began. */
  readonly asked: string;
  readonly cycle: number;
  /** The code that chose this response. */
  readonly location: CodeLocation;
}

/** The code or data that a byte of an answer came from. */
export function locateByte({ origins, location }: Answer, offset: number): CodeLocation {
  const origin = origins.at(offset);
  return origin
    ? { address: origin.address, clue: `where byte ${offset} of the answer came from`, branches: [] }
    : location;
}

export class PacketHost {
  address = 0;
  state: 'default' | 'address' | 'configured' = 'default';
  /** The last configuration value that the host set. */
  configuration = 0;
  /** The packet size that the host assumes for endpoint 0. */
  packetSize = CONTROL_PACKET_BYTES;
  isHub = false;
  private pauseCycles = CONTROL_PAUSE_CYCLES;
  /** The toggle of each endpoint's next packet. An endpoint has no entry just after its toggle has been reset. */
  private readonly toggles = new Map<number, 0 | 1 | 'either'>();
  /** The IN endpoints that have NAKed an odd number of times with their last packet's ACK bit still set. */
  private readonly staleAcks = new Set<number>();
  /** Returns the addresses of an interface's endpoints, over all its alternate settings. */
  endpointsOf: (number: number) => number[] = () => [];

  constructor(
    private readonly test: TestCase,
    readonly subject: Subject,
  ) {}

  /** Call this when the device has been reset. */
  reset(): void {
    this.address = 0;
    this.state = 'default';
    this.toggles.clear();
  }

  /**
   * Makes a request, and fails the test unless it completes or is stalled. A write sends `sent`, or zeros by default.
   * The host abandons the request after `transactions` transactions.
   */
  control(setup: Setup, sent?: Uint8Array, transactions = Infinity): Answer {
    const { test } = this;
    const description = describeRequest(setup, this.isHub);
    test.activity = `${description} in the ${this.state} state${this.subject === 'function' ? ' of the function' : ''}`;
    const cycle = test.now;
    const toggle: Toggle = { next: 0, mismatch: () => {} };
    const reads = (setup.bmRequestType & DIRECTION_IN) !== 0;
    const shape = { type: 'control', packetSize: this.packetSize, interval: 0 } as const;
    const transfer = controlTransfer(setup, reads ? undefined : (sent ?? new Uint8Array(setup.wLength)));
    const steps = stepsOf(transfer, shape, toggle);
    const data: number[] = [];
    const origins: (Origin | undefined)[] = [];
    let location: CodeLocation | undefined;
    const answerOf = (stalled: boolean, location = this.responseLocation(0)): Answer => {
      return { stalled, data: Uint8Array.from(data), origins, asked: test.activity, cycle, location };
    };
    let step = steps.next();
    for (let count = 0; !step.done && count < transactions; count++) {
      const token = step.value;
      const isData = token.pid === 'IN' ? token.room > 0 : token.pid === 'OUT' && !reads;
      const laterStage = isData ? `data packet ${count}` : 'the status stage';
      const stage = token.pid === 'SETUP' ? 'the SETUP' : laterStage;
      const reply = this.retry(token, stage, isData && !this.isHub ? DATA_CYCLES : STATUS_CYCLES, cycle);
      if (reply === 'STALL') return answerOf(true);
      if (token.pid !== 'SETUP') location ??= this.responseLocation(0);
      if (typeof reply === 'object') {
        this.inspect(reply, 0, token.pid === 'IN' ? token.room : 0, toggle.next, stage);
        data.push(...reply.data);
        origins.push(...originsOf(test, this.indexOf(0), reply));
      }
      const packet = typeof reply === 'object' ? { ...reply, toggle: toggle.next } : undefined;
      step = steps.next({ status: Status.Ok, packet });
    }
    const answer = answerOf(false, location);
    if (step.done && !reads) {
      test.cause = {
        description,
        cycle,
        location: () => ({ ...answer.location, clue: 'the code that accepted the request' }),
      };
      this.follow(setup);
    }
    return answer;
  }

  /** Sends only the SETUP transaction of a request. The next transaction starts `pauseCycles` later. */
  sendSetupOnly(setup: Setup, { damaged = false, pauseCycles = CONTROL_PAUSE_CYCLES }): void {
    this.play((addressee) => setupTransaction(addressee, setupBytes(setup), damaged), 0);
    this.pauseCycles = pauseCycles;
  }

  /** Sends one IN to endpoint 0, whichever stage the request is in. */
  extraIn(): Reply {
    return this.transact({ pid: 'IN', room: CONTROL_PACKET_BYTES }, 0);
  }

  /** Returns whether a SETUP to this address is acknowledged. If it is, the request is completed. */
  answersAt(address: number, setup: Setup): boolean {
    const own = this.address;
    this.address = address;
    const answers = this.transact({ pid: 'SETUP', data: setupBytes(setup) }, 0) === 'ACK';
    if (answers) {
      this.retry({ pid: 'IN', room: setup.wLength }, 'data packet 1', DATA_CYCLES, this.test.now);
      this.transact({ pid: 'OUT', packet: { toggle: 1, data: NO_DATA } }, 0);
    }
    this.address = own;
    return answers;
  }

  /** Makes one transaction with a bulk or interrupt endpoint, in the next frame. An OUT carries `data`. */
  poll(endpoint: number, packetSize: number, data: Uint8Array = NO_DATA): Answer | 'ACK' | 'NAK' | 'STALL' | undefined {
    const { test } = this;
    const number = endpoint & ~DIRECTION_IN;
    test.waitCycles(FRAME_CYCLES - (test.now % FRAME_CYCLES));
    test.activity = `polling endpoint ${hex(endpoint)} after ${test.cause.description}`;
    const cycle = test.now;
    const due = this.toggles.get(endpoint);
    const packet = { toggle: this.toggleOf(endpoint), data };
    const token: Token = endpoint & DIRECTION_IN ? { pid: 'IN', room: packetSize } : { pid: 'OUT', packet };
    const reply = this.transact(token, number);
    if (reply === 'ACK') this.toggles.set(endpoint, packet.toggle ? 0 : 1);
    if (reply === 'NAK' && endpoint & DIRECTION_IN) this.noteNak(number);
    if (typeof reply !== 'object') return reply;
    const isExcused = this.staleAcks.delete(number) && (due === 0 || due === 1) && reply.toggle !== due;
    if (isExcused) {
      test.warn({
        expected: 'the toggle to change only after a sent packet, not after a NAK while the ACK bit is still set',
        seen: `DATA${reply.toggle}, which a host drops`,
        location: this.responseLocation(number),
        ruleKey: deviceKey('data-toggle'),
      });
    }
    this.inspect(reply, number, packetSize, isExcused || due === 'either' ? reply.toggle : due, 'a packet');
    this.toggles.set(endpoint, reply.toggle ? 0 : 1);
    const origins = originsOf(test, this.indexOf(number), reply);
    const location = this.responseLocation(number);
    return { stalled: false, data: reply.data, origins, asked: test.activity, cycle, location };
  }

  /** The toggle of the next packet to an OUT endpoint. */
  toggleOf(endpoint: number): 0 | 1 {
    return this.toggles.get(endpoint) === 1 ? 1 : 0;
  }

  /** Goes on as if the last ACK from an OUT endpoint had been lost. */
  missAck(endpoint: number): void {
    this.toggles.set(endpoint, this.toggleOf(endpoint) ? 0 : 1);
  }

  /** The code that chose how an endpoint answers now. */
  responseLocation(number: number): CodeLocation {
    const write = this.test.tracer.writes.get(COUNT_REGISTERS[this.indexOf(number)] + 1);
    return write ? locateModeWrite(write, number === 0) : this.test.cause.location();
  }

  /** The code that last set the chip's device address. */
  addressLocation(): CodeLocation {
    return this.test.lastWrite([Io.ADDRESS_A, Io.ADDRESS_B], 'the last write to a device address');
  }

  /**
   * Firmware that leaves the ACK bit set mistakes each NAK for a sent packet. That happens only if a NAK raises an
   * interrupt, which the datasheet leaves unclear (Q8 in docs/chip.md), so the wrong toggle is only a warning.
   */
  private noteNak(number: number): void {
    const mode = this.test.chip.io.peek(COUNT_REGISTERS[this.indexOf(number)] + 1);
    if (!this.staleAcks.delete(number) && mode & ModeBit.ACK) this.staleAcks.add(number);
  }

  /** Updates the host's view of the device after a request has succeeded. */
  private follow(setup: Setup): void {
    const { wValue, wIndex } = setup;
    if (isRequest(setup, Recipient.Device, Request.SET_ADDRESS)) {
      this.address = wValue;
      this.state = wValue ? 'address' : 'default';
      this.test.waitCycles(SET_ADDRESS_CYCLES);
    } else if (isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION)) {
      this.state = wValue ? 'configured' : 'address';
      this.configuration = wValue;
      this.toggles.clear();
    } else if (isRequest(setup, Recipient.Interface, Request.SET_INTERFACE)) {
      for (const endpoint of this.endpointsOf(wIndex)) this.toggles.delete(endpoint);
    } else if (isRequest(setup, Recipient.Endpoint, Request.CLEAR_FEATURE)) this.toggles.delete(wIndex);
    else if (isRequest(setup, Recipient.Endpoint, Request.SET_FEATURE)) this.toggles.set(wIndex, 'either');
  }

  /** Repeats a transaction on endpoint 0 for as long as a host would. */
  private retry(token: Token, stage: string, allowedCycles: number, began: number): Packet | 'ACK' | 'STALL' {
    const { test } = this;
    const start = test.now;
    let strikes = 0;
    while (true) {
      const reply = this.transact(token, 0);
      const cycles = test.now - start;
      strikes = reply === undefined ? strikes + 1 : 0;
      if (strikes === MAX_ERRORS) this.failSilence(stage);
      if (reply === undefined || (reply === 'NAK' && cycles <= DATA_CYCLES)) continue;
      const expected = `${stage} within ${allowedCycles / CYCLES_PER_MS} ms`;
      if (reply === 'NAK') {
        const location = locateNak(test, this.indexOf(0), began);
        return test.fail({ expected, seen: 'nothing but NAKs for 500 ms', location });
      }
      if (cycles > allowedCycles) {
        const seen = `NAKs for ${formatTime(cycles)}`;
        test.softFail({ expected, seen, location: this.responseLocation(0), ruleKey: deviceKey('request-time') });
      }
      return reply;
    }
  }

  private failSilence(stage: string): never {
    const values = [Io.ADDRESS_A, Io.ADDRESS_B].map((register) => this.test.chip.io.peek(register));
    const expected = `an answer to ${stage} at address ${this.address}`;
    if (this.test.chip.power.asleep) return this.test.fail({ expected, seen: 'none: the chip is suspended' });
    if (values.includes(0x80 | this.address))
      return this.test.fail({ expected, seen: 'none', location: this.responseLocation(0) });
    const seen = `none: the device address registers hold ${values.map((value) => hex(value)).join(' and ')}`;
    return this.test.fail({ expected, seen, location: this.addressLocation() });
  }

  /** Checks a packet's length and toggle. `due` is undefined if the endpoint's toggle has just been reset. */
  private inspect({ toggle, data }: Packet, number: number, room: number, due: 0 | 1 | undefined, stage: string): void {
    const { test, subject } = this;
    const write = test.tracer.writes.get(COUNT_REGISTERS[this.indexOf(number)]);
    const location = write
      ? locationAt(write, "the last write to the endpoint's count and toggle")
      : this.responseLocation(number);
    if (data.length > room) {
      const ruleKey = { rule: number === 0 ? 'read-length' : 'endpoint-descriptor', subject };
      const seen = `${data.length}: ${formatBytes(data)}`;
      test.fail({ expected: `at most ${room} bytes in ${stage}`, seen, location, ruleKey });
    }
    if (toggle === (due ?? 0)) return;
    const seen = `DATA${toggle}, which a host drops`;
    if (due === undefined) {
      test.softFail({ expected: 'DATA0 in the first packet', seen, ruleKey: { rule: 'toggle-reset', subject } });
    } else test.softFail({ expected: `DATA${due} in ${stage}`, seen, location, ruleKey: deviceKey('data-toggle') });
  }

  /** Maps this device's endpoint number to the index of one of the chip's five endpoints. */
  private indexOf(number: number): number {
    const isA = this.test.chip.io.peek(Io.ADDRESS_A) === (0x80 | this.address);
    return Math.min((isA ? 0 : FIRST_OF_B) + number, COUNT_REGISTERS.length - 1);
  }

  private transact(token: Token, endpoint: number): Reply {
    return this.play((addressee) => exchange(addressee, token), endpoint);
  }

  private play(transaction: (addressee: Addressee) => Exchange, endpoint: number): Reply {
    const { test } = this;
    test.waitCycles(this.pauseCycles);
    this.pauseCycles = CONTROL_PAUSE_CYCLES;
    const intoFrame = test.now % FRAME_CYCLES;
    if (intoFrame + transactionCycles(MAX_PACKET_BYTES, false) > EOF1_CYCLES) {
      test.waitCycles(FRAME_CYCLES - intoFrame + TOKEN_CYCLES);
    }
    const addressee = { sie: test.chip.sie, address: this.address, endpoint, isochronous: false };
    const steps = transaction(addressee);
    let step = steps.next();
    for (; !step.done; step = steps.next()) test.waitCycles(step.value);
    return step.value;
  }
}
