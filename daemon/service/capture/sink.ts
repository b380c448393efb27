/**
 * Writes one output. Whatever its file or reader does, the hub runs on and memory stays bounded. Records are written
 * whole and promptly, so the file is readable at any moment, even after the daemon is killed.
 */
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../../common/log.js';
import { UserError } from '../../../common/errors.js';
import { type Gap, isGap, type TapEvent } from '../../runtime/taps.js';
import { Backlog } from './backlog.js';
import type { Format } from './format.js';
import { causeOf, openOutput, type Output, type Target } from './output.js';

const READER_POLL_MS = 200;
/** The most bytes to batch for one write. A slow pipe must be able to finish a write within GAP_FLUSH_MS. */
const WRITE_BYTES = { pipe: 4096, file: 256 * 1024 };
/** On closing, the time allowed for writing the backlog. */
const FLUSH_MS = { pipe: 1500, file: 30_000 };
/** After that, the time allowed for writing a gap in place of the rest. */
const GAP_FLUSH_MS = 500;

export class Sink<Event extends TapEvent> {
  private output: Output | undefined;
  private readonly backlog: Backlog<Event>;
  private lost = 0;
  private warned = false;
  private writing: Promise<void> | undefined;
  private polling: NodeJS.Timeout | undefined;
  private batchTimer: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(
    private readonly target: Target,
    private readonly format: Format<Event | Gap>,
    backlogBytes: number,
    private readonly log: Log,
    /** Called if the output stops because of an error. */
    private readonly failed: () => void,
  ) {
    this.backlog = new Backlog(backlogBytes);
    this.open();
    if (this.ended) return;
    log.info(this.output ? format.activity : `${format.activity} as soon as the pipe has a reader or the file is free`);
  }

  add(event: Event | Gap): void {
    if (this.ended) return;
    const kept = this.backlog.add(event);
    if (!this.format.batchMs || this.backlog.bytes >= WRITE_BYTES.file) this.flush();
    else this.batchTimer ??= setTimeout(() => this.flush(), this.format.batchMs);
    if (!kept) this.onLoss('its reader is not keeping up');
    else if (isGap(event)) this.onLoss('the daemon is not keeping up');
  }

  async close(): Promise<void> {
    if (this.format.last) this.add(this.format.last);
    this.ended = true;
    clearTimeout(this.polling);
    this.flush();
    if (!(await this.flushed(FLUSH_MS[this.output?.kind ?? 'pipe']))) {
      this.backlog.abandon();
      if (!(await this.flushed(GAP_FLUSH_MS))) this.log.warn('its reader has stalled, so it is incomplete');
    }
    // Draining the backlog counts the events in its gaps.
    while (this.next()) continue;
    if (this.lost > 0 && !this.format.last) this.log.warn(`${this.lost} ${this.format.unit} were lost in its gaps`);
    this.output?.close();
    this.output = undefined;
  }

  private flush(): void {
    clearTimeout(this.batchTimer);
    this.batchTimer = undefined;
    if (this.output && this.backlog.bytes > 0) this.writing ??= this.write(this.output);
  }

  private flushed(withinMs: number): Promise<boolean> {
    return Promise.race([Promise.resolve(this.writing).then(() => true), delay(withinMs, false, { ref: false })]);
  }

  private onLoss(cause: string): void {
    if (this.format.last) {
      this.fail(new UserError(`${cause}, and a replay can have no gap`));
      void this.close();
      return;
    }
    if (!this.warned) this.log.warn(`${cause}, so records are being lost; each gap is marked`);
    this.warned = true;
  }

  private open(): void {
    try {
      this.output = openOutput(this.target, this.format.signature);
    } catch (error) {
      return this.fail(error);
    }
    if (this.output) this.writing = this.write(this.output, true);
    else this.polling = setTimeout(() => this.open(), READER_POLL_MS);
  }

  private next(): Event | Gap | undefined {
    const event = this.backlog.take();
    if (event && isGap(event)) this.lost += event.lost;
    return event;
  }

  private async write(output: Output, isNew = false): Promise<void> {
    try {
      // This awaits in both cases, so that the caller has set `writing` before it is cleared below.
      await (isNew ? output.write(this.format.header(output.ring?.label)) : undefined);
      for (let event = this.next(); event && output === this.output; event = this.next()) {
        await this.writeFrom(event, output);
        // A write to a pipe with room completes at once, so yield, or transfers would wait for the whole backlog.
        await nextTurn();
        if (this.batchTimer && output.kind === 'file') break;
      }
      this.writing = undefined;
    } catch (error) {
      this.writing = undefined;
      if (output !== this.output) return;
      output.close();
      this.output = undefined;
      if (output.reopens && !this.ended && !this.format.last)
        this.polling = setTimeout(() => this.open(), READER_POLL_MS);
      else this.fail(error);
    }
  }

  /** Writes one batch. Events are encoded only now, since a record's encoding depends on what was written before it. */
  private async writeFrom(first: Event | Gap, output: Output): Promise<void> {
    const { format } = this;
    const { ring, kind } = output;
    const records: Uint8Array[] = [];
    let bytes = 0;
    let event: Event | Gap | undefined = first;
    while (event) {
      const record = format.encode(event);
      if (ring?.isFullFor(bytes, record.length)) {
        await output.write(Buffer.concat(records));
        if (output !== this.output) return;
        ring.rotate();
        await output.write(format.header(ring.label));
        return this.writeFrom(event, output);
      }
      records.push(record);
      bytes += record.length;
      event = bytes < WRITE_BYTES[kind] ? this.next() : undefined;
    }
    await output.write(Buffer.concat(records));
  }

  private fail(error: unknown): void {
    this.ended = true;
    this.log.error(`stopped ${this.format.activity}, and the hub goes on: ${causeOf(error)}`);
    this.failed();
  }
}
