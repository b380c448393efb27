/**
 * The device that a script describes, from its plugging in to its leaving the bus. It answers the standard requests
 * itself, and passes all other transfers to the script's functions, one at a time on each endpoint.
 */
import { Signal } from '../../../common/signal.js';
import { buildDescriptors, type Bytes, type Descriptors, stringsOf } from '../../../descriptors/build.js';
import { splitDescriptors } from '../../../descriptors/parse.js';
import type { Setup } from '../../../descriptors/setup.js';
import {
  type BusEvent,
  concatenate,
  type Done,
  failure,
  isIn,
  type IsoPacket,
  NO_DATA,
  type Peripheral,
  pipeOf,
  received,
  refuse,
  type Result,
  sent,
  type Speed,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { PushQueue } from './push-queue.js';
import { type Awaitable, isPromise, type Script } from './script.js';
import { StandardRequests } from './standard-requests.js';

/** A function's promise has not resolved yet, or the function has thrown. */
const NO_RESULT = Symbol('no result');

interface Job {
  readonly transfer: Transfer;
  readonly done: Done;
  /** The script has answered 'wait', so the job needs no retry in each frame. */
  waits?: boolean;
}

interface Endpoint {
  readonly jobs: Job[];
  readonly pushed: PushQueue;
  /** The promise that a function returned for a job, and later its value. */
  promise?: { readonly job: Job; value: unknown };
}

function rethrow(error: unknown): never {
  throw error;
}

export class ScriptedDevice implements Peripheral {
  readonly speed: Speed;
  /** Its device descriptor. */
  readonly descriptor: Uint8Array;
  readonly configurations: readonly Uint8Array[];
  /** One of the script's functions has NAKed a transfer, so `retry` should be called in the next frame. */
  readonly retryNeeded = new Signal();
  private readonly state: StandardRequests;
  /** By the key of each one's pipe. */
  private readonly endpoints = new Map<number, Endpoint>();
  private suspended = false;
  private answering = false;
  /** Set while it is about to leave the bus. */
  private leaving: (() => void) | undefined;
  private gone = false;

  constructor(
    private readonly script: Script,
    /** Gets whatever the script's functions throw, or their promises reject with. */
    private readonly onError: (error: unknown) => void = rethrow,
  ) {
    this.speed = script.speed ?? 'full';
    const descriptors = descriptorsOf(script, this.speed);
    this.descriptor = descriptors.device;
    this.configurations = descriptors.configurations;
    this.state = new StandardRequests(descriptors, this.speed, {
      restarted: (addresses) => addresses.forEach((address) => this.restart(address)),
      configured: (value) => this.tell(() => script.onConfigured?.(value !== 0, value)),
      settingSelected: (number, alternate) => this.tell(() => script.onSetting?.(number, alternate)),
      haltCleared: (address) => this.tell(() => script.onHaltCleared?.(address)),
    });
  }

  /** Whether this transfer's endpoint waits for the promise of one of the script's functions. */
  awaitsPromise(transfer: Transfer): boolean {
    return this.endpoints.get(pipeOf(transfer))?.promise?.value === NO_RESULT;
  }

  get mayWake(): boolean {
    return this.suspended && this.state.remoteWakeupEnabled;
  }

  reset(): void {
    this.suspended = false;
    this.tell(() => this.script.onReset?.());
    this.state.reset();
  }

  notify(event: BusEvent): void {
    const { script } = this;
    this.suspended = event === 'suspend';
    if (event === 'power off' && this.state.isConfigured) this.state.reset();
    if (event === 'suspend') this.tell(() => script.onSuspend?.());
    else if (event === 'resume') this.tell(() => script.onResume?.());
    else this.tell(() => script.onPower?.(event === 'power on'));
  }

  submit(transfer: Transfer, done: Done): Unlink {
    if (this.gone) return refuse(transfer, Status.Gone, done);
    const job = { transfer, done };
    const endpoint = this.endpointAt(pipeOf(transfer));
    endpoint.jobs.push(job);
    this.retry();
    return () => this.unlink(endpoint, job);
  }

  push(address: number, data: Uint8Array): Promise<boolean> {
    if (this.gone || !this.state.hasEndpoint(address)) return Promise.resolve(false);
    const read = this.endpointAt(address).pushed.push(data);
    this.retry();
    return read;
  }

  stall(address: number): void {
    if (!this.state.hasEndpoint(address)) return;
    if (!this.endpointAt(address).pushed.stallAtEnd()) this.state.halted.add(address);
    this.retry();
  }

  discard(address: number): void {
    this.endpoints.get(address)?.pushed.discard();
  }

  /** Leaves the bus once the request that the script is handling has its answer, and then calls `left`. */
  leaveSoon(left: () => void): void {
    this.leaving = left;
    this.retry();
  }

  /** Leaves the bus at once. Every transfer fails from now on. */
  leave(): void {
    this.gone = true;
    this.leaving = undefined;
    for (const [key, { jobs }] of this.endpoints) {
      this.restart(key);
      for (const { transfer, done } of jobs.splice(0)) done(failure(transfer, Status.Gone));
    }
  }

  /** Asks the script again about the transfers that it has NAKed. Any other transfer has that effect too. */
  retry(): void {
    // A function that pushes, or a host that submits as a transfer ends, comes back here. The loop sees to both.
    if (this.answering) return;
    this.answering = true;
    try {
      while (this.answerEach()) continue;
    } finally {
      this.answering = false;
    }
    if (this.retryNeeded.hasListeners && this.hasNaked) this.retryNeeded.emit();
    const { leaving } = this;
    if (!leaving || this.endpoints.get(0)?.promise) return;
    this.leave();
    leaving();
  }

  /** A read that only waits for a push has not been NAKed by any function. */
  private get hasNaked(): boolean {
    const isAsked = ({ transfer, waits }: Job): boolean =>
      !waits && (!isIn(transfer) || this.script.onIn !== undefined);
    return [...this.endpoints.values()].some(({ jobs, promise }) => jobs.length > 0 && !promise && isAsked(jobs[0]));
  }

  /** Gives each endpoint a turn. Returns whether any has ended a transfer. */
  private answerEach(): boolean {
    let hasEnded = false;
    for (const endpoint of this.endpoints.values()) {
      const job = endpoint.jobs.at(0);
      const result = job && this.answer(endpoint, job);
      // A function that throws may have had the device unplugged, which ends its jobs.
      if (!result || endpoint.jobs[0] !== job) continue;
      endpoint.jobs.shift();
      job.done(result);
      hasEnded = true;
    }
    return hasEnded;
  }

  private answer(endpoint: Endpoint, job: Job): Result | undefined {
    const { transfer } = job;
    const { setup, endpoint: address, packets } = transfer;
    if (setup) return this.answerRequest(endpoint, job, setup);
    if (!this.state.hasEndpoint(address)) return failure(transfer, Status.NoAnswer);
    if (packets) return this.stream(endpoint, transfer, packets);
    if (this.state.halted.has(address)) return failure(transfer, Status.Stall);
    const result = isIn(transfer) ? this.answerRead(endpoint, job) : this.answerWrite(endpoint, job);
    // A function that halts its own endpoint stalls the transfer that it was called for.
    if (this.state.halted.has(address)) return failure(transfer, Status.Stall);
    if (endpoint.pushed.takeStall()) this.state.halted.add(address);
    return result;
  }

  private answerRequest(endpoint: Endpoint, job: Job, setup: Setup): Result | undefined {
    const { transfer } = job;
    const standard = endpoint.promise ? undefined : this.state.answer(setup);
    const reply = standard ?? this.ask(endpoint, job, () => this.script.onRequest?.(setup, transfer.data ?? NO_DATA));
    if (reply === NO_RESULT) return undefined;
    if (!reply) return failure(transfer, Status.Stall);
    return isIn(transfer) ? received(transfer, Uint8Array.from(reply.slice(0, setup.wLength))) : sent(transfer);
  }

  private answerRead(endpoint: Endpoint, job: Job): Result | undefined {
    const { transfer } = job;
    const { endpoint: address, length } = transfer;
    const reply = endpoint.pushed.take(length) ?? this.ask(endpoint, job, () => this.script.onIn?.(address, length));
    job.waits = reply === 'wait';
    // The function may have pushed its answer.
    const data = reply && typeof reply === 'object' ? bytesOf(reply) : endpoint.pushed.take(length);
    return data && received(transfer, data);
  }

  private answerWrite(endpoint: Endpoint, job: Job): Result | undefined {
    const { transfer } = job;
    // What the script made of a write that has been unlinked says nothing about this one.
    if (endpoint.promise && endpoint.promise.job !== job && endpoint.promise.value !== NO_RESULT) {
      endpoint.promise = undefined;
    }
    const taken = this.ask(endpoint, job, () => this.script.onOut?.(transfer.endpoint, transfer.data ?? NO_DATA));
    job.waits = taken === 'wait';
    return taken === false || job.waits || taken === NO_RESULT ? undefined : sent(transfer);
  }

  private stream({ pushed }: Endpoint, transfer: Transfer, packets: readonly IsoPacket[]): Result {
    const { endpoint: address, data = NO_DATA } = transfer;
    const parts = packets.map(({ offset, length }) => {
      if (isIn(transfer)) return pushed.take(length) ?? this.readPacket(address, length);
      const part = data.subarray(offset, offset + length);
      this.tell(() => this.script.onOut?.(address, part));
      return part;
    });
    const whole = concatenate(parts);
    return {
      status: Status.Ok,
      actualLength: whole.length,
      data: isIn(transfer) ? whole : NO_DATA,
      packets: parts.map(({ length }) => ({ status: Status.Ok, actualLength: length })),
    };
  }

  private readPacket(address: number, length: number): Uint8Array {
    const reply = this.call(() => {
      const value = this.script.onIn?.(address, length);
      if (!isPromise(value)) return value;
      throw new TypeError('script.onIn returned a promise, which an isochronous endpoint cannot wait for; use push');
    });
    return reply && typeof reply === 'object' ? bytesOf(reply).subarray(0, length) : NO_DATA;
  }

  /** A read's promise is left for the next read, so that its data is not lost. A new request supersedes the old. */
  private unlink(endpoint: Endpoint, job: Job): void {
    if (!endpoint.jobs.includes(job)) return;
    endpoint.jobs.splice(endpoint.jobs.indexOf(job), 1);
    const supersedes = job.transfer.setup !== undefined && endpoint.promise?.job === job;
    if (supersedes) endpoint.promise = undefined;
    job.done(failure(job.transfer, Status.Unlinked));
    if (supersedes) this.retry();
  }

  /** Calls one of the script's functions for a job, unless the promise of an earlier call gives the value. */
  private ask<T>(endpoint: Endpoint, job: Job, handler: () => Awaitable<T>): T | typeof NO_RESULT {
    if (endpoint.promise) {
      const { value } = endpoint.promise;
      if (value !== NO_RESULT) endpoint.promise = undefined;
      return value as T;
    }
    const returned = this.call(handler);
    if (returned === NO_RESULT || !isPromise(returned)) return returned;
    const promise = { job, value: NO_RESULT as unknown };
    endpoint.promise = promise;
    returned.then((value) => {
      promise.value = value;
      this.retry();
    }, this.onError);
    return NO_RESULT;
  }

  /** Calls a function whose value is of no interest. */
  private tell(handler: () => unknown): void {
    if (this.gone) return;
    const returned = this.call(handler);
    if (isPromise(returned)) returned.then(undefined, this.onError);
  }

  private call<T>(handler: () => T): T | typeof NO_RESULT {
    try {
      return handler();
    } catch (error) {
      this.onError(error);
      return NO_RESULT;
    }
  }

  private restart(key: number): void {
    const endpoint = this.endpoints.get(key);
    if (!endpoint) return;
    endpoint.pushed.discard();
    endpoint.promise = undefined;
  }

  private endpointAt(key: number): Endpoint {
    const endpoint = this.endpoints.get(key) ?? { jobs: [], pushed: new PushQueue() };
    this.endpoints.set(key, endpoint);
    return endpoint;
  }
}

function descriptorsOf(script: Script, speed: Speed): Descriptors {
  if (!('descriptors' in script)) return buildDescriptors(script, speed);
  return { ...splitDescriptors(Uint8Array.from(script.descriptors)), strings: stringsOf(script.strings) };
}

function bytesOf(bytes: Bytes): Uint8Array {
  return bytes instanceof Uint8Array ? bytes : Uint8Array.from(bytes);
}
