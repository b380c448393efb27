/** A recording's file. It is checked from end to end when it is opened, and then read one machine at a time. */
import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import type { z } from 'zod';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { startOf } from '../../../common/destination.js';
import { systemCause, UserError } from '../../../common/errors.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { foreignBinary, UNPACK } from '../../../firmware/images/foreign.js';
import { decodeText, printable } from '../../../common/text.js';
import { VERSION } from '../../base/package.js';
import { Player, InconsistentError } from '../../machine/replay/player.js';
import type { Entry, Start } from '../../machine/export/entries.js';
import { FORMAT_VERSION, Jsonl, CHECKSUM_FIELD_BYTES, checksumField } from '../../service/capture/jsonl.js';
import { Pcapng } from '../../service/capture/pcapng.js';
import { Vcd } from '../../service/capture/vcd.js';
import { type Layout, layoutOf, type Line, linesOf } from './lines.js';
import { ENTRY, HEADER, OUTLINE } from './schema.js';

/** A file that cannot be read as a recording. The message is for the user. */
export class RecordingError extends UserError {}

/** The part of a recording that belongs to one machine. A load, a changed board or a crash begins another. */
export interface Part {
  /** Counted from 1. */
  readonly number: number;
  /** When the machine was powered on, in the recording's time, and how long it ran. */
  readonly originCycle: number;
  cycles: number;
  requests: number;
  /** Its first line in the file, and its range of bytes. */
  readonly line: number;
  readonly from: number;
  to: number;
}

export function showSeconds(cycles: number): string {
  return `${(cycles / CYCLES_PER_MS / 1000).toFixed(6)} s`;
}

export class Recording {
  readonly parts: Part[] = [];
  readonly header: z.infer<typeof HEADER>;
  /** Why the recording ends before the run did, if it does. */
  warning: string | undefined;
  /** What is wrong with the line after its last good one. */
  damage: RecordingError | undefined;
  private readonly descriptor: number;
  private readonly layout: Layout;

  /** It keeps the file open until `close`, and ignores whatever is added to it meanwhile. */
  constructor(readonly path: string) {
    try {
      // Opening a FIFO would disturb its writer.
      if (!statSync(path).isFile()) throw this.error('is not a regular file; save the recording in one');
      this.descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    } catch (error) {
      throw error instanceof UserError ? error : this.error(`cannot be read: ${systemCause(error)}`);
    }
    try {
      const start = startOf(path) ?? Buffer.alloc(0);
      this.checkKind(start);
      this.layout = layoutOf(start);
      this.header = this.index();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    closeSync(this.descriptor);
  }

  part(number: number): Part {
    const { length } = this.parts;
    if (number <= length) return this.parts[number - 1];
    throw this.error(`there is no machine ${number} in it, only ${length === 1 ? 'one' : length}`);
  }

  startOf(part: Part): Start {
    const [first] = this.entriesOf(part);
    return first as Start;
  }

  /** If the given firmware has the same bytes as the recorded one, only its symbols and source lines are used. */
  player(part: Part, firmware?: Firmware): Player {
    const first = this.startOf(part);
    if (firmware && !haveSameImage(firmware, first.firmware)) return new Player(first, this.entriesOf(part), firmware);
    return new Player({ ...first, firmware: firmware ?? first.firmware }, this.entriesOf(part));
  }

  /** Turns an error from playing the recording into the one to show. */
  userErrorFor(error: unknown): unknown {
    return error instanceof InconsistentError ? this.error(`is damaged: ${error.message}`) : error;
  }

  /** The entries' cycles count from the machine's power-on. */
  private *entriesOf({ originCycle, line, from, to }: Part): Generator<Entry, void> {
    for (const { bytes, number } of this.lines(from, to, line)) {
      const entry = this.parse(ENTRY, bytes, number);
      yield originCycle === 0 ? entry : { ...entry, cycle: entry.cycle - originCycle };
    }
  }

  private *lines(from: number, to: number, firstNumber: number): Generator<Line, void> {
    try {
      yield* linesOf(this.descriptor, this.layout, from, to, firstNumber);
    } catch (error) {
      throw this.error(`cannot be read: ${systemCause(error)}`);
    }
  }

  private index(): this['header'] {
    const lines = this.lines(0, fstatSync(this.descriptor).size, 1);
    const { value: first } = lines.next();
    if (!first) throw this.error('is empty');
    const header = this.headerOf(first);
    let ended = false;
    try {
      let crc = this.verifyChecksum(first.bytes, 0, first.number);
      for (const line of lines) {
        const { bytes, number, from, to } = line;
        if (ended) throw this.damaged(number, 'it comes after the end');
        if (isCutShort(line)) break;
        crc = this.verifyChecksum(bytes, crc, number);
        const { type, cycle, reason } = this.parse(OUTLINE, bytes, number);
        if (type === 'start') this.begin(cycle, number, from);
        if (type === 'end' && reason) this.warning = `it ends before the run did, as ${reason}`;
        ended = type === 'end';
        if (!ended) this.extend(type, cycle, number, to);
      }
      if (!ended) this.warning = 'it has no end: its daemon was killed or still runs, or the file was cut short';
    } catch (error) {
      if (!(error instanceof RecordingError) || this.parts.length === 0) throw error;
      this.damage = error;
    }
    if (this.parts.length === 0) throw this.error('ends before its firmware does, so there is nothing to replay');
    this.warning &&= printable(`${this.path}: ${this.warning}`);
    return header;
  }

  /** If the file's first bytes show that it is not a recording, throws an error that says what it is. */
  private checkKind(start: Buffer): void {
    // trim takes a byte-order mark for white space.
    const text = decodeText(start).trim();
    if (Jsonl.signature.test(text)) return;
    if (text === '') throw this.error('is empty');
    const raw = start.toString('latin1');
    const own = Pcapng.signature.test(raw) ? 'a capture' : Vcd.signature.test(raw) && 'a trace';
    const foreign = own ? undefined : foreignBinary(start);
    if (foreign?.cure === UNPACK) throw this.error(`is compressed or archived, as ${foreign.what}; ${UNPACK}`);
    if (!own && !foreign && text.includes('\0')) {
      throw this.error('is not a recording, since it is not text; if it is compressed, unpack it');
    }
    if (/"m8hub"\s*:\s*"recording"/.test(text)) {
      throw this.error('has been reformatted or added to; replay the file as m8hub wrote it');
    }
    const kind = own || foreign?.what || 'not a recording';
    throw this.error(`is ${kind}; m8hub serve --record makes what can be replayed`);
  }

  private headerOf(first: Line): this['header'] {
    if (isCutShort(first)) throw this.error('is cut short in its first line');
    const version = Number(/"version":(\d+)/.exec(first.bytes.toString())?.[1]);
    if (version > FORMAT_VERSION) {
      const cause = `has version ${version} of the format, and m8hub ${VERSION} reads up to ${FORMAT_VERSION}`;
      throw this.error(`${cause}; replay it with a newer m8hub`);
    }
    return this.parse(HEADER, first.bytes, first.number);
  }

  private begin(originCycle: number, line: number, from: number): void {
    this.parts.push({ number: this.parts.length + 1, originCycle, cycles: 0, requests: 0, line, from, to: from });
  }

  private extend(type: string, cycle: number, line: number, to: number): void {
    const part = this.parts.at(-1);
    if (!part) throw this.damaged(line, 'it comes before any machine');
    if (cycle - part.originCycle < part.cycles) throw this.damaged(line, 'its time goes back');
    part.cycles = cycle - part.originCycle;
    part.to = to;
    if (type === 'request') part.requests++;
  }

  /** Checks a line's checksum, and returns it. It covers all the lines up to this one. */
  private verifyChecksum(bytes: Buffer, crcBefore: number, line: number): number {
    const end = Math.max(0, bytes.length - CHECKSUM_FIELD_BYTES);
    const crc = crc32(bytes.subarray(0, end), crcBefore);
    if (bytes.toString('latin1', end, end + CHECKSUM_FIELD_BYTES) === checksumField(crc)) return crc;
    throw this.damaged(line, 'its checksum is wrong, so it has been changed, or a line before it is missing');
  }

  private parse<T>(schema: z.ZodType<T>, bytes: Buffer, line: number): T {
    let fields: unknown;
    try {
      fields = JSON.parse(bytes.toString());
    } catch {
      throw this.damaged(line, 'it is not JSON');
    }
    const { data, error } = schema.safeParse(fields);
    if (!error) return data;
    const [{ path, message }] = error.issues;
    const release = (this.header as this['header'] | undefined)?.release ?? VERSION;
    const hint = release === VERSION ? '' : `; it is from m8hub ${release}, which may know more than ${VERSION}`;
    throw this.error(`line ${line} cannot be read: ${path.join('.')}: ${message.slice(0, 200)}${hint}`);
  }

  private damaged(line: number, cause: string): RecordingError {
    return this.error(`is damaged at line ${line}: ${cause}`);
  }

  private error(cause: string): RecordingError {
    return new RecordingError(printable(`${this.path}: ${cause}`));
  }
}

/** Some editors drop the last newline, so a line that ends in a checksum is complete without one. */
function isCutShort({ bytes, ending }: Line): boolean {
  if (ending !== 'end of file') return false;
  return !/^,"crc":"[0-9a-f]{8}"\}$/.test(bytes.subarray(-CHECKSUM_FIELD_BYTES).toString('latin1'));
}

export function haveSameImage(one: Firmware, other: Firmware): boolean {
  return Buffer.compare(one.image, other.image) === 0;
}
