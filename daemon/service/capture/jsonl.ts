/** Encodes a recording as JSON Lines, each ending in a checksum of the file so far (docs/recording-format.md). */
import { crc32 } from 'node:zlib';
import type { Entry } from '../../machine/export/entries.js';
import { type Gap, isGap } from '../../runtime/taps.js';
import type { Format } from './format.js';

/** Increase this when an older release would misread a new file. */
export const FORMAT_VERSION = 1;
/** The length of the checksum field and closing brace that end each line. */
export const CHECKSUM_FIELD_BYTES = checksumField(0).length;

export function checksumField(crc: number): string {
  return `,"crc":"${crc.toString(16).padStart(8, '0')}"}`;
}

function base64({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString('base64');
}

function jsonReplacer(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const own = this[key];
  if (own instanceof Uint8Array) return base64(own);
  return own instanceof Map ? [...own] : value;
}

/** An entry as JSON, without its closing brace. A transfer's base64 data is a separate part, so it is never scanned. */
function partsOf(entry: Entry): string[] {
  if (!('transfer' in entry || 'result' in entry)) return [JSON.stringify(entry, jsonReplacer).slice(0, -1)];
  const [key, { data, ...fields }] = 'result' in entry ? ['result', entry.result] : ['transfer', entry.transfer];
  const head = `${JSON.stringify({ ...entry, [key]: undefined }).slice(0, -1)},"${key}":${JSON.stringify(fields)}`;
  return data?.length ? [`${head.slice(0, -1)},"data":"`, base64(data), '"}'] : [head];
}

export class Jsonl implements Format<Entry | Gap> {
  static readonly signature = /^\{"m8hub":"recording"/;
  readonly signature = Jsonl.signature;
  readonly activity = 'recording';
  readonly unit = 'entries';
  readonly last = { cycle: 0, type: 'end' } as const;
  /** Entries are batched, since a write costs more than all the other work for a transfer. */
  readonly batchMs = 200;
  private crc = 0;
  private cycle = 0;
  private ended = false;

  constructor(
    private readonly busid: string,
    private readonly release: string,
  ) {}

  header(): Uint8Array {
    const fields = { m8hub: 'recording', version: FORMAT_VERSION, release: this.release, hub: this.busid };
    return this.line([JSON.stringify(fields).slice(0, -1)]);
  }

  /** An `end` entry gets the cycle of the entry before it, since the recording is complete only up to there. */
  encode(event: Entry | Gap): Uint8Array {
    if (this.ended) return new Uint8Array();
    const entry: Entry = isGap(event) ? { ...this.last, reason: 'it could not be written fast enough' } : event;
    this.ended = entry.type === 'end';
    if (!this.ended) this.cycle = entry.cycle;
    return this.line(partsOf({ ...entry, cycle: this.cycle }));
  }

  private line([head, ...ascii]: string[]): Uint8Array {
    const end = ascii.reduce((sum, { length }) => sum + length, Buffer.byteLength(head));
    const line = Buffer.allocUnsafe(end + CHECKSUM_FIELD_BYTES + 1);
    let at = line.write(head);
    for (const part of ascii) at += line.write(part, at, 'latin1');
    this.crc = crc32(line.subarray(0, end), this.crc);
    line.write(`${checksumField(this.crc)}\n`, end);
    return line;
  }
}
