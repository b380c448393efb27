/** A journal's entries as JSON Lines, each sealed by a checksum of all up to it. docs/recording-format.md. */
import { crc32 } from 'node:zlib';
import type { Entry } from '../../machine/export/entries.js';
import { type Gap, isGap } from '../../runtime/taps.js';
import type { Format } from './format.js';

/** It rises when an older release would misread a file. */
export const FORMAT_VERSION = 1;
/** What ends each line, in the place of its closing brace. */
export const SEAL_BYTES = sealOf(0).length;

export function sealOf(crc: number): string {
  return `,"crc":"${crc.toString(16).padStart(8, '0')}"}`;
}

function base64({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString('base64');
}

function plain(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const own = this[key];
  return own instanceof Uint8Array ? base64(own) : own instanceof Map ? [...own] : value;
}

/** An entry as JSON, less its closing brace. A transfer's data comes last, so that nothing need look through it. */
function partsOf(entry: Entry): string[] {
  if (!('transfer' in entry || 'result' in entry)) return [JSON.stringify(entry, plain).slice(0, -1)];
  const [key, { data, ...fields }] = 'result' in entry ? ['result', entry.result] : ['transfer', entry.transfer];
  const head = `${JSON.stringify({ ...entry, [key]: undefined }).slice(0, -1)},"${key}":${JSON.stringify(fields)}`;
  return data?.length ? [`${head.slice(0, -1)},"data":"`, base64(data), '"}'] : [head];
}

export class Jsonl implements Format<Entry | Gap> {
  static readonly signature = /^\{"m8hub":"recording"/;
  readonly signature = Jsonl.signature;
  readonly unit = 'entries';
  readonly last = { cycle: 0, type: 'end' } as const;
  /** A write costs more than all else that is done for a transfer. */
  readonly lingerMs = 200;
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

  /** An end has the cycle of the entry before it, up to which all is known. */
  encode(event: Entry | Gap): Uint8Array {
    if (this.ended) return new Uint8Array();
    const entry: Entry = isGap(event) ? { ...this.last, reason: 'it could not be written fast enough' } : event;
    this.ended = entry.type === 'end';
    if (!this.ended) this.cycle = entry.cycle;
    return this.line(partsOf({ ...entry, cycle: this.cycle }));
  }

  private line([head, ...ascii]: string[]): Uint8Array {
    const end = ascii.reduce((sum, { length }) => sum + length, Buffer.byteLength(head));
    const line = Buffer.allocUnsafe(end + SEAL_BYTES + 1);
    ascii.reduce((at, part) => at + line.write(part, at, 'latin1'), line.write(head));
    this.crc = crc32(line.subarray(0, end), this.crc);
    line.write(`${sealOf(this.crc)}\n`, end);
    return line;
  }
}
