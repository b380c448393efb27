/** The control protocol's framing: one JSON value a line. */
import type { Socket } from 'node:net';

/** Room for a full PROM with its symbols and source lines. */
export const MAX_LINE_BYTES = 4 * 1024 * 1024;

/** Chunks are merged at this count. A line that arrives byte by byte would otherwise take a hundred times its size. */
const MAX_PARTS = 4096;

export type Reply = { readonly result: unknown } | { readonly error: string };

/** Yields a socket's lines, and reads on only when the caller asks for the next. Throws if a line is too long. */
export async function* linesOf(socket: Socket): AsyncGenerator<string> {
  let parts: Buffer[] = [];
  let bytes = 0;
  for await (let chunk of socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    for (let end = chunk.indexOf('\n'); end >= 0; end = chunk.indexOf('\n')) {
      yield Buffer.concat([...parts, chunk.subarray(0, end)]).toString();
      parts = [];
      bytes = 0;
      chunk = chunk.subarray(end + 1);
    }
    parts.push(chunk);
    if (parts.length > MAX_PARTS) parts = [Buffer.concat(parts)];
    bytes += chunk.length;
    if (bytes > MAX_LINE_BYTES) throw new RangeError(`a line is over the limit of ${MAX_LINE_BYTES} bytes`);
  }
  if (bytes > 0) yield Buffer.concat(parts).toString();
}

/** Resolves once the kernel has taken the line, so a peer that does not read stalls only its own connection. */
export function sendLine(socket: Socket, value: unknown): Promise<void> {
  return new Promise((resolve) => socket.write(`${JSON.stringify(value)}\n`, () => resolve()));
}
