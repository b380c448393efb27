/** An imported device that can be plugged into a port. It rejects transfers that would make the exporter disconnect. */
import type { Description } from '../descriptors/describe.js';
import { isSelection, Endpoints } from '../descriptors/endpoints.js';
import type { DeviceDescriptor } from '../descriptors/parse.js';
import {
  asksFor,
  DescriptorType,
  DIRECTION_IN,
  isRequest,
  Kind,
  KIND_MASK,
  Recipient,
  Request,
} from '../descriptors/setup.js';
import {
  type Done,
  failure,
  type Peripheral,
  refuse,
  type Result,
  type Speed,
  Status,
  type Transfer,
  type Unlink,
} from '../descriptors/transfer.js';
import type { Limits } from './limits.js';
import type { DeviceRecord } from './record.js';
import type { Requester } from './requester.js';
import type { Resets } from './reset.js';
import { costBytes } from './rules.js';
import { prepareTransfer } from './prepare.js';

/** A granted import. */
export interface Import {
  readonly requester: Requester;
  readonly record: DeviceRecord;
}

/** What a device needs in order to reset itself and reconnect to its exporter. */
export interface Exporter {
  readonly limits: Limits;
  readonly resets: Resets;
  /** Imports again after a reset has closed the connection. Returns undefined on a timeout or an abort. */
  importAgain(signal: AbortSignal): Promise<Import | undefined>;
}

interface Job {
  readonly transfer: Transfer;
  readonly done: Done;
  /** Set once the transfer has been sent. */
  unlink?: Unlink;
  /** Set when the transfer is cancelled: the status to report in place of `Status.Unlinked`. */
  cancelStatus?: number;
}

export class RemoteDevice implements Peripheral {
  /** Resolves with the reason when the device is lost. All transfers have ended by then. */
  readonly closed: Promise<string>;
  /** Called when a host has read a configuration descriptor, which may have changed since the import. */
  onDescribed?: () => void;
  private onClosed!: (reason: string) => void;
  private readonly closing = new AbortController();
  private readonly endpoints: Endpoints;
  /** The transfers that were submitted and have not ended. */
  private readonly jobs = new Set<Job>();
  private bytesInFlight = 0;
  /** Transfers that wait, in order, for a reset or a change of settings to finish. Only then can they be checked. */
  private readonly waiting = new Set<Job>();
  private changing = false;
  private resetting: 'no' | 'due' | 'asked' = 'no';
  /** Whether anything that could change the device has been sent since its import or its last reset. */
  private used = false;
  /** The number of transfers that the exporter has. A reset waits for them to end. */
  private sent = 0;
  private isSending = false;

  constructor(
    private imported: Import,
    readonly speed: Speed,
    { descriptor, configurations }: Description,
    private readonly exporter: Exporter,
  ) {
    this.endpoints = new Endpoints(configurations, descriptor);
    this.endpoints.select(imported.record.bConfigurationValue);
    this.closed = new Promise((resolve) => (this.onClosed = resolve));
    exporter.resets.follow(descriptor);
    this.watch();
  }

  get record(): DeviceRecord {
    return this.imported.record;
  }

  /** The latest device descriptor, whether the import read it or a host did. */
  get descriptor(): DeviceDescriptor {
    return this.endpoints.descriptor!;
  }

  get configurations(): readonly Uint8Array[] {
    return this.endpoints.configurations;
  }

  submit(transfer: Transfer, done: Done): Unlink {
    if (!this.hasRoomFor(transfer)) return refuse(transfer, Status.TooLarge, done);
    const job = { transfer, done };
    this.jobs.add(job);
    this.bytesInFlight += costBytes(transfer);
    this.waiting.add(job);
    this.sendWaiting();
    return () => this.cancel(job, Status.Unlinked);
  }

  /** Transfers in flight end with `Status.NoAnswer`, as they would on a real bus. */
  reset(): void {
    if (this.resetting === 'no') this.resetting = 'due';
    for (const job of [...this.jobs].reverse()) this.cancel(job, Status.NoAnswer);
    this.sendWaiting();
  }

  close(): void {
    this.closing.abort();
    this.imported.requester.close('closed at this end');
  }

  private watch(): void {
    const { requester } = this.imported;
    void requester.closed.then((reason) => {
      if (this.resetting !== 'asked' && requester === this.imported.requester) this.onClosed(reason);
    });
  }

  private hasRoomFor(transfer: Transfer): boolean {
    const { transferBytes, isoPackets, transfersInFlight, bytesInFlight } = this.exporter.limits;
    if (transfer.length > transferBytes || (transfer.packets?.length ?? 0) > isoPackets) return false;
    return this.jobs.size < transfersInFlight && this.bytesInFlight + costBytes(transfer) <= bytesInFlight;
  }

  private cancel(job: Job, status: number): void {
    if (!this.jobs.has(job) || job.cancelStatus === Status.Unlinked) return;
    job.cancelStatus = status;
    if (this.waiting.delete(job)) this.end(job, failure(job.transfer, status));
    else job.unlink?.();
  }

  private sendWaiting(): void {
    // A completion callback may submit another transfer. The running loop sends that too, so do not recurse.
    if (this.isSending) return;
    this.isSending = true;
    try {
      for (;;) {
        if (this.resetting === 'due' && this.sent === 0) this.beginReset();
        const [job] = this.waiting;
        if (!job || this.changing || this.resetting !== 'no') break;
        this.waiting.delete(job);
        this.start(job);
      }
    } finally {
      this.isSending = false;
    }
  }

  private start(job: Job): void {
    const { transfer } = job;
    const { requester } = this.imported;
    const prepared = requester.isOpen ? prepareTransfer(transfer, this.endpoints, this.speed) : Status.Gone;
    if (typeof prepared === 'number') return this.end(job, failure(transfer, prepared));
    // The exporter owns the device's address, and would lose the device if it changed. Linux's client drops this too.
    if (isRequest(transfer.setup, Recipient.Device, Request.SET_ADDRESS)) {
      return this.end(job, failure(transfer, Status.Ok));
    }
    const changes = isSelection(transfer.setup);
    this.changing = changes;
    this.used ||= !isReadOnly(transfer);
    this.sent++;
    job.unlink = requester.submit(prepared, (result) => {
      this.sent--;
      if (changes) this.changing = false;
      const before = this.descriptor;
      this.endpoints.observe(transfer, result);
      if (this.descriptor !== before) this.exporter.resets.follow(this.descriptor);
      this.end(job, result);
      if (asksFor(transfer.setup, DescriptorType.CONFIGURATION)) this.onDescribed?.();
      this.sendWaiting();
    });
  }

  /** If no reset is sent, the host simply configures the device again, as it does with Linux's own client. */
  private beginReset(): void {
    const { requester, record } = this.imported;
    const asks = this.used && requester.isOpen && this.exporter.resets.shouldSend(record);
    this.used = false;
    this.endpoints.select(0);
    this.resetting = asks ? 'asked' : 'no';
    if (asks) void this.askForReset();
  }

  private async askForReset(): Promise<void> {
    const { exporter, closing, imported } = this;
    await exporter.resets.send(imported.requester, imported.record, exporter.limits);
    if (!imported.requester.isOpen) this.imported = (await exporter.importAgain(closing.signal)) ?? imported;
    if (closing.signal.aborted) this.close();
    this.resetting = 'no';
    this.sendWaiting();
    if (this.imported !== imported || !imported.requester.isOpen) this.watch();
  }

  private end(job: Job, result: Result): void {
    this.jobs.delete(job);
    this.bytesInFlight -= costBytes(job.transfer);
    job.done(result.status === Status.Unlinked ? { ...result, status: job.cancelStatus ?? result.status } : result);
  }
}

/** Only standard IN requests are certain to leave a device unchanged. */
function isReadOnly({ setup }: Transfer): boolean {
  return setup !== undefined && (setup.bmRequestType & (DIRECTION_IN | KIND_MASK)) === (DIRECTION_IN | Kind.Standard);
}
