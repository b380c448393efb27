/** The interface of an output's file format: pcapng for a capture, VCD for a trace, or JSON Lines for a recording. */
import type { TapEvent } from '../../runtime/taps.js';

export interface Format<Event extends TapEvent> {
  /** Matches a file's first bytes, read as Latin-1, only if m8hub wrote it and not another program. */
  readonly signature: RegExp;
  /** What the log calls the writing of this format. */
  readonly activity: 'capturing' | 'tracing' | 'recording';
  /** The plural noun for the events, as in "3 packets were lost". */
  readonly unit: string;
  /** The final event of a format that allows no gaps. Such an output ends at its first gap, and is never reopened. */
  readonly last?: Event;
  /** How long to batch events for one write, in a format that nobody reads live. */
  readonly batchMs?: number;
  /** Begins a file, or the stream of a new reader. The records after it do not depend on any before it. */
  header(comment?: string): Uint8Array;
  encode(event: Event): Uint8Array;
}
