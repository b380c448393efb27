/**
 * One endpoint of a port's device, as the port's faults make it seem. It stands at the far end of a pipe, so a spoilt
 * transfer takes its time on the bus and keeps its place. With no fault, all passes at once.
 */
import type { Alarm, Clock } from '../../../chip/clock.js';
import {
  type Device,
  type Done,
  ENDED,
  failure,
  type Result,
  Status,
  submit,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import type { FaultInjector } from './fault-injector.js';

interface Job {
  readonly transfer: Transfer;
  readonly done: Done;
  /** Set while the device has it. */
  unlink?: Unlink;
  /** Who has asked the device for it back. What a fault has asked for waits for its turn again. */
  wantedBy?: 'host' | 'fault';
}

interface Answer {
  readonly result: Result;
  /** The cycle before which the host may not have it, if it is delayed. */
  readonly due?: number;
}

export class SpoiltEndpoint implements Device {
  /** Those that the device has not answered, in the host's order, and how many of them it has. */
  private readonly unanswered = new Set<Job>();
  private atDevice = 0;
  /** Answers that are delayed, and those behind them. */
  private readonly held = new Map<Job, Answer>();
  /** These ring later, so that a queue that is being emptied moves nothing up meanwhile. */
  private readonly nextTurn: Alarm;
  private readonly release: Alarm;

  constructor(
    private readonly device: Device,
    private readonly injector: FaultInjector,
    private readonly clock: Clock,
  ) {
    this.nextTurn = clock.alarm(() => this.forwardWaiting());
    this.release = clock.alarm(() => this.deliverDue());
  }

  submit(transfer: Transfer, done: Done): Unlink {
    const job: Job = { transfer, done };
    const isNext = this.unanswered.size === this.atDevice;
    this.unanswered.add(job);
    if (isNext && this.mayForward(job)) this.forward(job);
    return () => this.unlink(job);
  }

  /** The port's faults have changed. Reads that one now singles out are taken back from the device, to be judged. */
  review(): void {
    for (const job of [...this.unanswered].reverse()) {
      if (!job.unlink || job.wantedBy || !this.injector.singlesOut(job.transfer)) continue;
      job.wantedBy = 'fault';
      job.unlink();
    }
    this.moveUp();
  }

  private mayForward({ transfer }: Job): boolean {
    return this.atDevice === 0 || !this.injector.singlesOut(transfer);
  }

  private moveUp(): void {
    if (this.unanswered.size > this.atDevice) this.nextTurn.after(0);
  }

  private forwardWaiting(): void {
    for (const job of this.unanswered) {
      if (job.wantedBy === 'fault' || (!job.unlink && !this.mayForward(job))) return;
      if (!job.unlink) this.forward(job);
    }
  }

  private forward(job: Job): void {
    const spoilt = this.injector.outbound(job.transfer);
    if (typeof spoilt === 'number') return this.answer(job, failure(job.transfer, spoilt));
    this.atDevice++;
    job.unlink = ENDED;
    const unlink = submit(this.device, spoilt, (result) => {
      this.atDevice--;
      job.unlink = undefined;
      if (result.status === Status.Unlinked && job.wantedBy === 'fault') job.wantedBy = undefined;
      else this.answer(job, this.injector.inbound(job.transfer, result));
      this.moveUp();
    });
    job.unlink &&= unlink;
  }

  private answer(job: Job, result: Result): void {
    this.unanswered.delete(job);
    if (job.wantedBy === 'host') return job.done(result);
    const cycles = this.injector.delayCycles(job.transfer);
    if (cycles === 0 && this.held.size === 0) return job.done(result);
    this.held.set(job, { result, due: cycles > 0 ? this.clock.now + cycles : undefined });
    this.deliverDue();
  }

  private deliverDue(): void {
    for (const [job, { result, due = 0 }] of this.held) {
      if (due > this.clock.now) return this.release.at(due);
      this.held.delete(job);
      job.done(result);
    }
  }

  /** A delayed answer is lost to a host that gives up on it, which would otherwise never see its timeout. */
  private unlink(job: Job): void {
    const asked = job.wantedBy !== undefined;
    const answer = this.held.get(job);
    job.wantedBy = 'host';
    if (answer) {
      this.held.delete(job);
      this.release.after(0);
      job.done(answer.due === undefined ? answer.result : failure(job.transfer, Status.Unlinked));
    } else if (job.unlink) {
      if (!asked) job.unlink();
    } else if (this.unanswered.delete(job)) job.done(failure(job.transfer, Status.Unlinked));
  }
}
