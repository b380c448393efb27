/**
 * The queue of transfers for one endpoint of a device on a downstream port. The device deals in whole transfers, so
 * each has three steps: the host's packets cross the bus, the device handles the transfer, and the answer's packets
 * cross the bus. A real repeater overlaps these steps. To match it, the device gets a bulk write early, an answer may
 * use bus time that was free while it was awaited, and an isochronous transfer does all three steps at once.
 *
 * In each direction, a transfer that has crossed waits for earlier transfers of the device's other endpoints (see
 * sequencer.ts). Isochronous transfers follow their frames instead.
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

/** The longest that an answer waits for the answers to earlier transfers, or for the bus once it has been unlinked. */
const MAX_WAIT_CYCLES = 50 * CYCLES_PER_MS;

/** One sequencer for each direction, shared by all the pipes of a port. */
export interface Sequencers {
  readonly toDevice: Sequencer;
  readonly toHost: Sequencer;
}

interface Job {
  readonly transfer: Transfer;
  readonly shape: Shape;
  readonly done: Done;
  /**
   * The sizes of the packets that have yet to cross to the device, and back from it. The next packet is the last item.
   */
  outbound: number[];
  inbound: number[];
  /** How many `outbound` packets may be left when the device gets the transfer. */
  readonly early: number;
  /** The place in the order of transfers to the device. Absent until it is admitted, and if it need not wait. */
  place?: Place;
  /** Enough packets have crossed for the device to get the transfer, once earlier ones have gone. */
  released?: boolean;
  /** Set once the device has the transfer. */
  unlink?: Unlink;
  result?: Result;
  startFrame?: number;
  /** The host has unlinked the transfer. */
  unlinked?: boolean;
  /** A later transfer's answer has overtaken this one, so other answers need not wait for it either. */
  overtaken?: boolean;
}

export class ForwardedPipe implements Pipe {
  private jobs: Job[] = [];
  /** Transfers that came while the endpoint was ahead of its poll schedule. They do not delay other endpoints. */
  private readonly unadmitted = new Set<Job>();
  private readonly admission: Alarm;
  private readonly polls = new PollSchedule();
  /** A place for each answer in `jobs`, oldest first. The answers take them in the order of this pipe. */
  private answerPlaces: Place[] = [];
  private lastAnswerAt = -Infinity;
  private readonly bus: Bus;
  private readonly waitTimeout: Alarm;
  /** When the first transfer began to wait for its answer. */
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
    this.waitTimeout = this.bus.clock.alarm(() => this.expedite());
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

  /** Whether the pipe holds a real answer from the device, and not just the failure caused by its loss. */
  get hasAnswer(): boolean {
    return this.jobs.some(({ result }) => result && (result.status !== Status.Gone || result.actualLength > 0));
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

  /** Called when the bus changes state, since it may be active again. */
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
    this.waitTimeout.cancel();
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

  /** The job whose packet crosses next. Each direction keeps its order, and control transfers do not overlap. */
  private next(): Job | undefined {
    const head = this.jobs.at(0);
    if (!head || head.outbound.length > 0 || head.inbound.length > 0) return head;
    const { transfer } = head;
    if (transfer.setup || (!transfer.packets && isIn(transfer))) return undefined;
    return this.jobs.find(({ outbound }) => outbound.length > 0);
  }

  private admit(): void {
    for (const job of this.unadmitted) {
      const { nextTransferAt } = this.polls;
      if (this.bus.clock.now < nextTransferAt) return this.admission.at(nextTransferAt);
      this.unadmitted.delete(job);
      if (!job.transfer.packets && !this.renewsPoll(job)) job.place = this.sequencers.toDevice.reserve(this);
      if (this.jobs.push(job) === 1) this.waiting = this.scheduler.mark();
      this.releaseEarly(job);
      this.scheduler.request(this);
    }
  }

  /**
   * A driver sends the next interrupt read as soon as it has a report. If that read waited for the writes that were
   * already under way then, a stream of writes would cut the endpoint's rate to that of the writes.
   */
  private renewsPoll({ transfer, shape }: Job): boolean {
    const deviceHasEarlierReads = this.jobs.length === 0 || this.jobs.at(-1)!.unlink !== undefined;
    const passesWrites = this.sequencers.toDevice.busySince < this.lastAnswerAt;
    return shape.type === 'interrupt' && isIn(transfer) && deviceHasEarlierReads && passesWrites;
  }

  /** A read or an isochronous transfer has nothing to send first, so it is released as soon as the bus is active. */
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
      if (!job.transfer.packets) this.answerPlaces.push(this.sequencers.toHost.reserve(this));
      this.headStart.learn(Math.ceil(result.actualLength / job.shape.packetSize), this.bus.clock.now - since);
      job.inbound = inboundPackets(job.transfer, job.shape, result);
      this.backdate(job);
      this.answered(job);
    };
    job.unlink = submit(this.device, job.transfer, done);
  }

  /**
   * Fits an answer into bus time that was free while it was awaited. The last packet still crosses, and needs an open
   * port.
   */
  private backdate(job: Job): void {
    const { shape, outbound, inbound } = job;
    if (job !== this.jobs[0] || shape.interval > 0 || outbound.length > 0 || inbound.length < 2) return;
    if (this.bus.state !== 'active') return;
    inbound.length -= this.scheduler.backdate(this, inbound.length - 1, this.waiting);
  }

  /** Delivers answers in order, but with a timeout, because some exporters leave a read unanswered forever. */
  private answered(job: Job): void {
    const awaited = this.jobs.slice(0, this.jobs.indexOf(job)).filter(({ result }) => !result);
    if (job.unlinked && this.busStopped) {
      this.expedite();
      return this.sequencers.toHost.flush();
    }
    const waits = !job.unlinked && awaited.some(({ overtaken }) => !overtaken);
    if (awaited.length > 0 && !waits) this.overtake();
    if ((waits || job.unlinked) && !this.waitTimeout.isSet) this.waitTimeout.after(MAX_WAIT_CYCLES);
    this.scheduler.request(this);
    this.deliver();
  }

  private get busStopped(): boolean {
    return this.bus.held || this.bus.state !== 'active';
  }

  private overtake(): void {
    const passed = this.jobs.slice(0, this.jobs.findLastIndex(({ result }) => result) + 1);
    for (const job of passed) job.overtaken = true;
    this.jobs = this.jobs.toSorted((one, other) => Number(!one.result) - Number(!other.result));
  }

  /** Delivers the answers to unlinked transfers, and the answers before them, without waiting for the bus. */
  private expedite(): void {
    this.overtake();
    const last = this.jobs.findLastIndex(({ result, unlinked }) => result && unlinked);
    for (const job of this.jobs.slice(0, last + 1)) job.outbound.length = job.inbound.length = 0;
    this.scheduler.request(this);
    this.deliver();
  }

  /**
   * Unlinks a transfer. There are four cases:
   * 1. The device does not have the transfer yet, so it ends at once.
   * 2. The device has the transfer. The unlink is passed on, and the device may still answer.
   * 3. The device has answered. The host gets the answer, since dropping it would lose data.
   * 4. The answer has crossed, and waits for its turn. If the bus has stopped, it is delivered at once.
   */
  private unlink(job: Job): void {
    if (job.unlinked) return;
    job.unlinked = true;
    if (this.unadmitted.delete(job)) job.done(failure(job.transfer, Status.Unlinked));
    else if (!this.jobs.includes(job)) {
      if (this.busStopped) this.sequencers.toHost.flush();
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
      this.lastAnswerAt = this.bus.clock.now;
      const { transfer, done, startFrame } = job;
      const result = startFrame === undefined ? job.result : { ...job.result, startFrame };
      if (transfer.packets) done(result);
      else this.sequencers.toHost.ready(this.answerPlaces.shift()!, () => done(result));
    }
    if (this.waitTimeout.isSet && !this.jobs.some(({ result }) => result)) this.waitTimeout.cancel();
  }
}

/** Returns the sizes of the packets that carry `bytes`, in reverse order. */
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
