/**
 * Writes one recording. Whatever its file or its reader does, the hub goes on and memory stays bounded. Only whole
 * records are written, and soon, so the file can be read at any moment, and after a kill.
 */
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../../common/log.js';
import { UserError } from '../../../common/errors.js';
import { type Gap, isGap, type TapEvent } from '../../runtime/taps.js';
import { Backlog } from './backlog.js';
import type { Format } from './format.js';
import { causeOf, openOutput, type Output, type Target } from './output.js';

const READER_POLL_MS = 200;
/** Records are gathered up to this for one write. A slow pipe must be able to finish its last in LAST_WORD_MS. */
const WRITE_BYTES = { pipe: 4096, file: 256 * 1024 };
/** At the end, the time to take what waits, and then to take the gap that stands for the rest. */
const FLUSH_MS = { pipe: 1500, file: 30_000 };
const LAST_WORD_MS = 500;

export class Sink<Event extends TapEvent> {
  private output: Output | undefined;
  private readonly backlog: Backlog<Event>;
  private lost = 0;
  private warned = false;
  private writing: Promise<void> | undefined;
  private polling: NodeJS.Timeout | undefined;
  private lingering: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(
    private readonly target: Target,
    private readonly format: Format<Event | Gap>,
    backlogBytes: number,
    private readonly log: Log,
    /** It has stopped by itself. */
    private readonly failed: () => void,
  ) {
    this.backlog = new Backlog(backlogBytes);
    this.open();
    if (!this.ended)
      log.info(this.output ? 'recording' : 'recording, for when a reader has the pipe or the file is free');
  }

  add(event: Event | Gap): void {
    if (this.ended) return;
    const kept = this.backlog.add(event);
    if (!this.format.lingerMs || this.backlog.bytes >= WRITE_BYTES.file) this.flush();
    else this.lingering ??= setTimeout(() => this.flush(), this.format.lingerMs);
    if (!kept) this.lose('its reader is not keeping up');
    else if (isGap(event)) this.lose('the daemon is not keeping up');
  }

  async close(): Promise<void> {
    if (this.format.last) this.add(this.format.last);
    this.ended = true;
    clearTimeout(this.polling);
    this.flush();
    if (!(await this.flushed(FLUSH_MS[this.output?.kind ?? 'pipe']))) {
      this.backlog.abandon();
      if (!(await this.flushed(LAST_WORD_MS))) this.log.warn('its reader has stalled, so it ends short');
    }
    for (let event = this.next(); event; event = this.next());
    if (this.lost > 0 && !this.format.last) this.log.warn(`${this.lost} ${this.format.unit} were lost in its gaps`);
    this.output?.close();
    this.output = undefined;
  }

  private flush(): void {
    clearTimeout(this.lingering);
    this.lingering = undefined;
    if (this.output && this.backlog.bytes > 0) this.writing ??= this.write(this.output);
  }

  private flushed(withinMs: number): Promise<boolean> {
    return Promise.race([Promise.resolve(this.writing).then(() => true), delay(withinMs, false, { ref: false })]);
  }

  private lose(cause: string): void {
    if (this.format.last) {
      this.fail(new UserError(`${cause}, and a replay can have no gap`));
      return void this.close();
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
      await (isNew ? output.write(this.format.header(output.ring?.label)) : undefined);
      for (let event = this.next(); event && output === this.output; event = this.next()) {
        await this.writeFrom(event, output);
        // A pipe with room takes a write at once, and the hub's transfers must not wait for all of a backlog.
        await nextTurn();
        if (this.lingering && output.kind === 'file') break;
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

  /** Events are encoded only here, as they leave, so that each record follows on from what the reader has. */
  private async writeFrom(first: Event | Gap, output: Output): Promise<void> {
    const { format } = this;
    const { ring, kind } = output;
    const records: Uint8Array[] = [];
    let bytes = 0;
    for (
      let event: Event | Gap | undefined = first;
      event;
      event = bytes < WRITE_BYTES[kind] ? this.next() : undefined
    ) {
      const record = format.encode(event);
      if (ring?.isFullFor(bytes, record.length)) {
        await output.write(Buffer.concat(records));
        if (output !== this.output) return;
        ring.turn();
        await output.write(format.header(ring.label));
        return this.writeFrom(event, output);
      }
      records.push(record);
      bytes += record.length;
    }
    await output.write(Buffer.concat(records));
  }

  private fail(error: unknown): void {
    this.ended = true;
    this.log.error(`stopped recording, and the hub goes on: ${causeOf(error)}`);
    this.failed();
  }
}
