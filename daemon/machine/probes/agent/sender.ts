/** Makes the transfers of the debugger's `send` command, while no host is attached. */
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { Signal } from '../../../../common/signal.js';
import { failure, type Result, Status, type Transfer } from '../../../../descriptors/transfer.js';
import { UserError } from '../../../../common/errors.js';
import type { ExportedMachine } from '../../export/exported-machine.js';
import { type Cancel, perform, race, start, type Task, until } from '../../task.js';
import type { AgentEvent, Order } from './protocol.js';

/** Linux waits this long for a standard request. */
const TIMEOUT_CYCLES = 5000 * CYCLES_PER_MS;
const MAX_WAITING = 16;

interface Job {
  readonly transfer: Transfer;
  cancel?: Cancel;
}

export class Sender {
  /** The transfers that have not ended, the oldest first. */
  private readonly jobs: Job[] = [];
  private readonly ended = new Signal();

  constructor(
    private readonly exported: ExportedMachine,
    private readonly emit: (event: AgentEvent) => void,
  ) {}

  /** The answer comes as an event, since the chip may stop at a breakpoint first. */
  send({ name, toFunction, transfer }: Extract<Order, { order: 'send' }>): void {
    if (this.hasHost()) throw new UserError('a host has this firmware, and would be confused; detach it first');
    if (this.jobs.length >= MAX_WAITING) throw new UserError(`${MAX_WAITING} transfers are waiting already`);
    const job: Job = { transfer: { ...transfer, data: transfer.data && Uint8Array.from(transfer.data) } };
    this.exported.recorder.input({ type: 'send', toFunction, transfer: job.transfer });
    this.jobs.push(job);
    job.cancel = start(this.run(job, name, toFunction));
  }

  leave(): void {
    if (this.jobs.length > 0) this.exported.recorder.input({ type: 'unsend' });
    for (const { cancel } of this.jobs.splice(0).reverse()) cancel?.();
  }

  private hasHost(): boolean {
    return this.exported.lifecycle.stage.name === 'attached';
  }

  private *run(job: Job, name: string, toFunction: boolean): Task {
    const { status, actualLength, data } = yield* race(this.untilHostAttaches(job), this.inTurn(job, toFunction));
    this.jobs.splice(this.jobs.indexOf(job), 1);
    this.emit({ event: 'answered', name, status, actualLength, data: [...data] });
    this.ended.emit();
  }

  private *untilHostAttaches({ transfer }: Job): Task<Result> {
    yield* until(this.exported.lifecycle.changed, () => this.hasHost());
    return failure(transfer, Status.Unlinked);
  }

  /** A transfer waits for earlier control requests, which may enable its endpoint, but not for other transfers. */
  private *inTurn(job: Job, toFunction: boolean): Task<Result> {
    const { lifecycle, machine } = this.exported;
    const earlier = (): Job[] => this.jobs.slice(0, this.jobs.indexOf(job));
    yield* until(this.ended, () => earlier().every(({ transfer }) => !transfer.setup));
    yield* until(lifecycle.changed, () => lifecycle.stage.name !== 'enumerating');
    machine.bus.resume();
    const device = toFunction ? machine.embedded : machine.device;
    return yield* perform(machine.chip.clock, device, job.transfer, TIMEOUT_CYCLES);
  }
}
