/**
 * Applies a port's injected faults to one endpoint of its device. It sits between the pipe and the device, so that a
 * spoilt transfer (one that a fault has hit) still takes its bus time and keeps its order. With no fault, every
 * transfer passes straight through.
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
  /** Set while the device has the transfer. */
  unlink?: Unlink;
  /** Who has unlinked the transfer at the device. If a new fault did, the transfer is queued again. */
  unlinkedBy?: 'host' | 'fault';
}

interface Answer {
  readonly result: Result;
  /** If the answer is delayed, the cycle at which the host may have it. */
  readonly due?: number;
}

export class SpoiltEndpoint implements Device {
  /** The unanswered transfers in the host's order, and how many of them the device has. */
  private readonly unanswered = new Set<Job>();
  private atDevice = 0;
  /** Answers that are delayed, and those behind them. */
  private readonly held = new Map<Job, Answer>();
  /** Alarms defer this work, so that nothing is forwarded while a whole queue is being unlinked. */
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

  /** Called when the port's faults change. Reads that a new fault must count are taken back from the device. */
  review(): void {
    for (const job of [...this.unanswered].reverse()) {
      if (!job.unlink || job.unlinkedBy || !this.injector.mustBeFirst(job.transfer)) continue;
      job.unlinkedBy = 'fault';
      job.unlink();
    }
    this.moveUp();
  }

  private mayForward({ transfer }: Job): boolean {
    return this.atDevice === 0 || !this.injector.mustBeFirst(transfer);
  }

  private moveUp(): void {
    if (this.unanswered.size > this.atDevice) this.nextTurn.after(0);
  }

  private forwardWaiting(): void {
    for (const job of this.unanswered) {
      if (job.unlinkedBy === 'fault' || (!job.unlink && !this.mayForward(job))) return;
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
      if (result.status === Status.Unlinked && job.unlinkedBy === 'fault') job.unlinkedBy = undefined;
      else this.answer(job, this.injector.inbound(job.transfer, result));
      this.moveUp();
    });
    job.unlink &&= unlink;
  }

  private answer(job: Job, result: Result): void {
    this.unanswered.delete(job);
    if (job.unlinkedBy === 'host') return job.done(result);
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

  /** Unlinking discards a delayed answer. Otherwise a host that gives up waiting would never see its timeout. */
  private unlink(job: Job): void {
    const asked = job.unlinkedBy !== undefined;
    const answer = this.held.get(job);
    job.unlinkedBy = 'host';
    if (answer) {
      this.held.delete(job);
      this.release.after(0);
      job.done(answer.due === undefined ? answer.result : failure(job.transfer, Status.Unlinked));
    } else if (job.unlink) {
      if (!asked) job.unlink();
    } else if (this.unanswered.delete(job)) job.done(failure(job.transfer, Status.Unlinked));
  }
}
