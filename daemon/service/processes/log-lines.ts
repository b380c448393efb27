/** Passes what a user's program prints to the log, line by line. */
import type { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';

export const MAX_LINE_LENGTH = 1000;
/** The pause after each read, so that a flood of output costs the daemon little. */
const READ_PAUSE_MS = 50;

export async function logLines(output: Readable | null, write: (line: string) => void): Promise<void> {
  let rest = '';
  try {
    for await (const text of output?.setEncoding('utf8') ?? []) {
      const lines = `${rest}${text as string}`.split(/\r?\n/).map((line) => line.slice(0, MAX_LINE_LENGTH));
      rest = lines.pop()!;
      lines.filter(Boolean).forEach(write);
      await delay(READ_PAUSE_MS);
    }
  } catch {
    // The process has gone, which is reported elsewhere.
  }
  if (rest) write(rest);
}
