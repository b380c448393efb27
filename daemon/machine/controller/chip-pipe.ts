/** The queue of transfers for one of the chip's endpoints. It decides when each transaction is tried and retried. */
import { CYCLES_PER_US } from '../../../chip/clock.js';
import {
  type Done,
  failure,
  isIn,
  type Result,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import type { Bus } from './bus.js';
import { type TransactionResult, type Steps, stepsOf, type Toggle, type Token } from './protocol.js';
import type { Pipe, Scheduler, Transaction } from './scheduler.js';
import type { Shape } from './shape.js';
import { CONTROL_PAUSE_CYCLES, exchange, type Reply, MAX_ERRORS, type Addressee } from './transactions.js';
import { transactionCycles } from './bit-times.js';

/** Every NAK interrupts the CPU, so retrying back to back would starve the code that prepares the answer. */
const RETRY_PAUSE_CYCLES = 50 * CYCLES_PER_US;

/** After this many NAKs on a non-periodic endpoint, the pipe stops predicting that an answer is near. */
const MAX_PREDICTED_RETRIES = 4;

interface Job {
  readonly transfer: Transfer;
  readonly shape: Shape;
  readonly done: Done;
  /** Set once the transfer is at the head of the queue. */
  steps?: Steps;
  token?: Token;
  startFrame?: number;
  /** The status with which to end the transfer, if it was aborted during a transaction. */
  endsAs?: number;
  /** A reset came during a transaction, so the host does not get the reply. */
  cutShort?: boolean;
}

export class ChipPipe implements Pipe {
  readonly port = 0;
  notBefore = 0;
  private readonly jobs: Job[] = [];
  private transacting: Job | undefined;
  /** Whether the last transaction was a periodic one. */
  private polled = false;
  private errors = 0;
  private retries = 0;
  private readonly bus: Bus;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly device: Pick<Addressee, 'sie' | 'address'>,
    private readonly endpoint: number,
    readonly toggle: Toggle,
  ) {
    this.bus = scheduler.bus;
  }

  get periodic(): boolean {
    return this.jobs[0]?.shape.interval > 0;
  }

  submit(transfer: Transfer, shape: Shape, done: Done): Unlink {
    const job: Job = { transfer, shape, done };
    this.jobs.push(job);
    this.startHead();
    return () => this.abort(job, Status.Unlinked);
  }

  /** Every transfer fails, and the pipe starts again at DATA0. */
  reset(): void {
    if (this.transacting) this.transacting.cutShort = true;
    for (const job of [...this.jobs]) this.abort(job, Status.NoAnswer);
    this.toggle.next = 0;
    this.notBefore = 0;
  }

  putOffPoll(cycles: number): void {
    if (this.polled) this.notBefore += cycles;
  }

  nextCycles(): number {
    const job = this.jobs.at(0);
    if (!job?.token) return 0;
    const { token } = job;
    const bytes = token.pid === 'IN' ? token.room : (token.pid === 'OUT' ? token.packet : token).data.length;
    return transactionCycles(bytes, job.shape.type === 'isochronous');
  }

  cyclesToGo(): number {
    const job = this.jobs.at(0);
    if (!job || (this.retries > MAX_PREDICTED_RETRIES && !this.periodic)) return Infinity;
    const stagesAfter = job.token?.pid === 'SETUP' ? 1 : 0;
    const hasData = job.shape.type === 'control' && job.transfer.length > 0;
    const inStatusStage = job.token?.pid === (isIn(job.transfer) ? 'OUT' : 'IN');
    return (stagesAfter + (hasData && !inStatusStage ? 1 : 0)) * CONTROL_PAUSE_CYCLES;
  }

  *transact(): Transaction {
    const job = (this.transacting = this.jobs[0]);
    const { type, interval } = job.shape;
    const token = job.token!;
    const { sie, address } = this.device;
    const isochronous = type === 'isochronous';
    if (isochronous) job.startFrame ??= this.bus.frameNumber;
    this.polled = interval > 0;
    if (interval > 0) this.notBefore = this.bus.framesAhead(interval);
    if (type === 'control') this.notBefore = this.bus.clock.now + CONTROL_PAUSE_CYCLES;
    const given = yield* exchange({ sie, address, endpoint: this.endpoint, isochronous }, token);
    const reply = job.cutShort ? undefined : given;
    this.transacting = undefined;

    this.errors = reply === undefined ? this.errors + 1 : 0;
    if (!isochronous && (reply === 'NAK' || (reply === undefined && this.errors < MAX_ERRORS))) {
      this.retries++;
      this.notBefore = Math.max(this.notBefore, this.bus.clock.now + RETRY_PAUSE_CYCLES);
    } else {
      this.follow(job, job.steps!.next(resultOf(reply)));
    }
    if (job.endsAs !== undefined) this.abort(job, job.endsAs);
    this.startHead();
  }

  private startHead(): void {
    const job = this.jobs.at(0);
    if (!job || job.steps || this.transacting) return;
    job.steps = stepsOf(job.transfer, job.shape, this.toggle);
    this.scheduler.request(this);
    this.follow(job, job.steps.next());
  }

  private follow(job: Job, step: IteratorResult<Token, Result>): void {
    this.errors = this.retries = 0;
    if (!step.done) job.token = step.value;
    else if (job === this.jobs[0])
      this.end(job, job.startFrame === undefined ? step.value : { ...step.value, startFrame: job.startFrame });
  }

  /**
   * A transaction always runs to its end, to keep the toggles in step. So its transfer ends after it, unless a debugger
   * has stopped the chip.
   */
  private abort(job: Job, status: number): void {
    if (job === this.transacting && !this.bus.held) job.endsAs = status;
    else if (this.jobs.includes(job)) this.end(job, failure(job.transfer, status));
  }

  private end(job: Job, result: Result): void {
    this.jobs.splice(this.jobs.indexOf(job), 1);
    job.done(result);
    this.startHead();
  }
}

function resultOf(reply: Reply): TransactionResult {
  if (typeof reply === 'object') return { status: Status.Ok, packet: reply };
  if (reply === 'ACK') return { status: Status.Ok };
  return { status: reply === 'STALL' ? Status.Stall : Status.NoAnswer };
}
