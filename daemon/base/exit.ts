/** Keeps a reader of standard output or error, who may stall, from holding up a command that runs for long. */
import { accessSync, constants } from 'node:fs';

const FLUSH_MS = 1000;

/**
 * Node writes to a terminal synchronously, so Ctrl-S would stop the main thread. It has no public way to change that.
 * Where libuv could open the terminal anew, the change is this process's alone.
 */
function unblock(stream: typeof process.stdout | typeof process.stderr): void {
  try {
    accessSync(`/proc/self/fd/${stream.fd}`, constants.R_OK | constants.W_OK);
  } catch {
    return;
  }
  (stream as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(false);
}

/** Once `run` is over, output that waits would keep the process alive. It gets a moment, and is then given up. */
export async function withNonBlockingOutput(run: () => Promise<void>): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) if (stream.isTTY) unblock(stream);
  try {
    await run();
  } finally {
    const waits = (): boolean => process.stdout.writableLength + process.stderr.writableLength > 0;
    setInterval(() => waits() && process.exit(), FLUSH_MS).unref();
  }
}
