/**
 * A socket that reads all that its peer sent before closing. Node destroys a plain socket when a write fails, and so
 * discards what has arrived but is not yet read, such as the last answer of a device that leaves.
 */
import { Socket } from 'node:net';

type Written = (error?: NodeJS.ErrnoException | null) => void;

/** After these errors the kernel still gives out the data that it has, and then ends the stream. */
const PEER_CLOSED = ['EPIPE', 'ECONNRESET'];

function ignoringClose(written: Written): Written {
  return (error) => written(PEER_CLOSED.includes(error?.code ?? '') ? null : error);
}

export class DrainingSocket extends Socket {
  override _write(chunk: Buffer, encoding: BufferEncoding, written: Written): void {
    super._write(chunk, encoding, ignoringClose(written));
  }

  override _writev(chunks: { chunk: Buffer; encoding: BufferEncoding }[], written: Written): void {
    super._writev!(chunks, ignoringClose(written));
  }
}
