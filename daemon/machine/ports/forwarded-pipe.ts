/**
 * The queue of transfers for one endpoint of a device on a downstream port. Such a device speaks in whole transfers:
 * what the host sends takes its time on the bus, the device gets the transfer, and what it answers takes its time in
 * turn. A real repeater overlaps the three. So a bulk write has a head start, an answer counts as having crossed while
 * it was awaited and the bus was free, and an isochronous transfer does all at once.
 *
 * In each direction, a transfer that has crossed waits for its turn among those of the device's other endpoints.
 * Isochronous transfers go by their frames instead.
 */
import { type Alarm, CYCLES_PER_MS } from '../../../chip/clock.js';
import {
  type Device,
  type Done,
  failure,
  isIn,
  type Result,
  Status,
  submit,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { SETUP_BYTES } from '../../../descriptors/setup.js';
import type { Bus } from '../controller/bus.js';
import type { Mark, Pipe, Scheduler, Transaction } from '../controller/scheduler.js';
import { packetCount, type Shape } from '../controller/shape.js';
import { LOW_SPEED_FACTOR, transactionCycles } from '../controller/bit-times.js';
import { HeadStart } from './head-start.js';
import { PollSchedule } from './poll-schedule.js';
import type { Place, Sequencer } from './sequencer.js';

/** The longest that an answer waits for those to earlier transfers, or for the bus once its host wants it back. */
const PATIENCE_CYCLES = 50 * CYCLES_PER_MS;

/** All the pipes of a port share these. */
export interface Sequencers {
  readonly toDevice: Sequencer;
  readonly toHost: Sequencer;
}

interface Job {
  readonly transfer: Transfer;
  readonly shape: Shape;
  readonly done: Done;
  /** The bytes in each packet still to cross towards the device, and back from it. The next is last. */
  outbound: number[];
  inbound: number[];
  /** How many of `outbound` may be left when the device gets it. */
  readonly early: number;
  /** Its place on the way to the device. It has none until the pipe admits it, and a stream needs none. */
  place?: Place;
  /** It has crossed far enough for the device to get it in its turn. */
  released?: boolean;
  /** Set once the device has it. */
  unlink?: Unlink;
  result?: Result;
  startFrame?: number;
  /** The host has asked for it back. */
  unlinked?: boolean;
  /** A later transfer's answer has gone ahead of it, and others need not wait for it either. */
  overtaken?: boolean;
}

export class ForwardedPipe implements Pipe {
  private jobs: Job[] = [];
  /** Those that came while the endpoint was ahead of its schedule. They follow `jobs`, and hold up no other endpoint. */
  private readonly unadmitted = new Set<Job>();
  private readonly admission: Alarm;
  private readonly polls = new PollSchedule();
  /** One for each answer in `jobs`, the oldest first. The answers use them in the pipe's own order. */
  private answerPlaces: Place[] = [];
  private readonly bus: Bus;
  private readonly patience: Alarm;
  /** Since when the first transfer has had nothing to do but wait for its answer. */
  private waiting: Mark;
  private readonly headStart = new HeadStart();

  constructor(
    private readonly scheduler: Scheduler,
    readonly port: number,
    private readonly device: Device,
    private readonly lowSpeed: boolean,
    private readonly sequencers: Sequencers,
  ) {
    this.bus = scheduler.bus;
    this.admission = this.bus.clock.alarm(() => this.admit());
    this.patience = this.bus.clock.alarm(() => this.hurry());
    this.waiting = scheduler.mark();
  }

  get periodic(): boolean {
    return this.jobs[0]?.shape.interval > 0;
  }

  /** A poll that another endpoint's transfer waits for is brought forward. */
  get notBefore(): number {
    const { toDevice, toHost } = this.sequencers;
    return toDevice.waitsFor === this || toHost.waitsFor === this ? 0 : this.polls.nextPacketAt;
  }

  /** Whether it has an answer that the device gave before it was lost. */
  get hasAnswer(): boolean {
    return this.jobs.some(({ result }) => result && result.status !== Status.Gone);
  }

  submit(transfer: Transfer, shape: Shape, done: Done): Unlink {
    const outbound = outboundPackets(transfer, shape);
    const isWrite = shape.type === 'bulk' && !isIn(transfer);
    const early = isWrite ? this.headStart.of(outbound.length, transactionCycles(shape.packetSize, false)) : 0;
    const job: Job = { transfer, shape, done, outbound, inbound: [], early };
    this.unadmitted.add(job);
    this.admit();
    return () => this.unlink(job);
  }

  /** The bus may be active again. */
  wake(): void {
    this.waiting = this.scheduler.mark();
    for (const job of [...this.jobs]) if (this.jobs.includes(job)) this.releaseEarly(job);
  }

  /** Fails every transfer. The device is asked to drop those that it has, and its answers are ignored. */
  abortAll(status: number): void {
    const jobs = [...this.jobs, ...this.unadmitted];
    this.jobs = [];
    this.unadmitted.clear();
    this.admission.cancel();
    this.patience.cancel();
    for (const { place } of jobs.toReversed()) if (place) this.sequencers.toDevice.cancel(place);
    for (const place of this.answerPlaces.splice(0)) this.sequencers.toHost.cancel(place);
    for (const job of jobs) job.unlink?.();
    for (const job of jobs) job.done(failure(job.transfer, status));
  }

  nextCycles(): number {
    const job = this.next();
    if (!job) return 0;
    const bytes = job.outbound.at(-1) ?? job.inbound.at(-1)!;
    return transactionCycles(bytes, job.shape.type === 'isochronous') * (this.lowSpeed ? LOW_SPEED_FACTOR : 1);
  }

  cyclesToGo(): number {
    const job = this.next();
    if (!job) return Infinity;
    const packets = job.released ? job.outbound.length || job.inbound.length : job.outbound.length - job.early;
    return (packets - 1) * this.nextCycles();
  }

  *transact(): Transaction {
    const job = this.next()!;
    const packets = job.outbound.length > 0 ? job.outbound : job.inbound;
    if (job.shape.interval > 0) this.polls.count(job.shape, this.bus.frameStart, packets.length === 1);
    if (job.transfer.packets) job.startFrame ??= this.bus.frameNumber;
    yield this.nextCycles();
    packets.pop();
    if (job === this.jobs[0]) this.waiting = this.scheduler.mark();
    if (!job.released && packets.length <= job.early && this.jobs.includes(job)) this.release(job);
    if (packets.length === 0) this.deliver();
  }

  /** Answers cross in order, and so does what the host sends. A control transfer waits for the one before it. */
  private next(): Job | undefined {
    const head = this.jobs.at(0);
    if (!head || head.outbound.length > 0 || head.inbound.length > 0) return head;
    return head.transfer.setup || (!head.transfer.packets && isIn(head.transfer))
      ? undefined
      : this.jobs.find(({ outbound }) => outbound.length > 0);
  }

  private admit(): void {
    for (const job of this.unadmitted) {
      const { nextTransferAt } = this.polls;
      if (this.bus.clock.now < nextTransferAt) return this.admission.at(nextTransferAt);
      this.unadmitted.delete(job);
      if (!job.transfer.packets) job.place = this.sequencers.toDevice.reserve(this);
      if (this.jobs.push(job) === 1) this.waiting = this.scheduler.mark();
      this.releaseEarly(job);
      this.scheduler.request(this);
    }
  }

  /** A read or a stream has nothing to send first, and needs only a bus that is awake. */
  private releaseEarly(job: Job): void {
    const isReady = job.outbound.length === 0 || job.transfer.packets;
    if (isReady && !job.released && this.bus.state === 'active') this.release(job);
  }

  private release(job: Job): void {
    job.released = true;
    if (job.place) this.sequencers.toDevice.ready(job.place, () => this.forward(job));
    else this.forward(job);
  }

  private forward(job: Job): void {
    const since = this.bus.clock.now;
    const done: Done = (result) => {
      if (!this.jobs.includes(job)) return;
      if (result.status === Status.Unlinked) return this.drop(job);
      job.result = result;
      if (job.place) this.answerPlaces.push(this.sequencers.toHost.reserve(this));
      this.headStart.learn(Math.ceil(result.actualLength / job.shape.packetSize), this.bus.clock.now - since);
      job.inbound = inboundPackets(job.transfer, job.shape, result);
      this.backdate(job);
      this.answered(job);
    };
    job.unlink = submit(this.device, job.transfer, done);
  }

  /** The last packet of an answer always crosses after it has come, and so needs a port that is still open. */
  private backdate(job: Job): void {
    const { shape, outbound, inbound } = job;
    if (job !== this.jobs[0] || shape.interval > 0 || outbound.length > 0 || inbound.length < 2) return;
    if (this.bus.state !== 'active') return;
    inbound.length -= this.scheduler.backdate(this, inbound.length - 1, this.waiting);
  }

  /** Answers go in order. But some exporters leave a read unanswered for good, and what follows it must not suffer. */
  private answered(job: Job): void {
    const awaited = this.jobs.slice(0, this.jobs.indexOf(job)).filter(({ result }) => !result);
    if (job.unlinked && this.busStandsStill) {
      this.hurry();
      return this.sequencers.toHost.flush();
    }
    const waits = !job.unlinked && awaited.some(({ overtaken }) => !overtaken);
    if (awaited.length > 0 && !waits) this.overtake();
    if ((waits || job.unlinked) && !this.patience.isSet) this.patience.after(PATIENCE_CYCLES);
    this.scheduler.request(this);
    this.deliver();
  }

  private get busStandsStill(): boolean {
    return this.bus.held || this.bus.state !== 'active';
  }

  private overtake(): void {
    const passed = this.jobs.slice(0, this.jobs.findLastIndex(({ result }) => result) + 1);
    for (const job of passed) job.overtaken = true;
    this.jobs = this.jobs.toSorted((one, other) => Number(!one.result) - Number(!other.result));
  }

  /** Answers that the host wants back are handed over, with those before them, however far they have crossed. */
  private hurry(): void {
    this.overtake();
    const last = this.jobs.findLastIndex(({ result, unlinked }) => result && unlinked);
    for (const job of this.jobs.slice(0, last + 1)) job.outbound.length = job.inbound.length = 0;
    this.scheduler.request(this);
    this.deliver();
  }

  /**
   * 1. The device does not have it yet: it ends at once.
   * 2. The device has it: the device decides, and may yet answer.
   * 3. The device has answered: the unlink has lost, since dropping the answer would lose data.
   * 4. The answer has crossed, and waits for its turn. That would never come on a bus that stands still.
   */
  private unlink(job: Job): void {
    if (job.unlinked) return;
    job.unlinked = true;
    if (this.unadmitted.delete(job)) job.done(failure(job.transfer, Status.Unlinked));
    else if (!this.jobs.includes(job)) {
      if (this.busStandsStill) this.sequencers.toHost.flush();
    } else if (job.result) this.answered(job);
    else if (job.unlink) job.unlink();
    else this.drop(job);
  }

  private drop(job: Job): void {
    if (job === this.jobs[0]) this.waiting = this.scheduler.mark();
    this.jobs.splice(this.jobs.indexOf(job), 1);
    if (job.place) this.sequencers.toDevice.cancel(job.place);
    job.done(failure(job.transfer, Status.Unlinked));
    this.scheduler.request(this);
    this.deliver();
  }

  private deliver(): void {
    for (let job = this.jobs.at(0); job?.result; job = this.jobs.at(0)) {
      if (job.outbound.length > 0 || job.inbound.length > 0) return;
      this.jobs.shift();
      this.waiting = this.scheduler.mark();
      const { done, place, startFrame } = job;
      const result = startFrame === undefined ? job.result : { ...job.result, startFrame };
      if (place) this.sequencers.toHost.ready(this.answerPlaces.shift()!, () => done(result));
      else done(result);
    }
    if (this.patience.isSet && !this.jobs.some(({ result }) => result)) this.patience.cancel();
  }
}

/** The next is last. */
function cut(transfer: Transfer, bytes: number, { packetSize }: Shape): number[] {
  const count = packetCount(transfer, bytes, packetSize);
  return new Array<number>(count).fill(packetSize).fill(Math.min(bytes - (count - 1) * packetSize, packetSize), 0, 1);
}

/** An isochronous packet is charged at the size that was reserved for it. */
function outboundPackets(transfer: Transfer, shape: Shape): number[] {
  if (transfer.packets) return transfer.packets.map(({ length }) => Math.min(length, shape.packetSize)).reverse();
  const data = isIn(transfer) ? [] : cut(transfer, transfer.length, shape);
  return transfer.setup ? [...data, SETUP_BYTES] : data;
}

function inboundPackets(transfer: Transfer, shape: Shape, { actualLength }: Result): number[] {
  const data = isIn(transfer) && !transfer.packets ? cut(transfer, actualLength, shape) : [];
  return transfer.setup ? [0, ...data] : data;
}
