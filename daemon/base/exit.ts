/** Keeps a long-running command from hanging when the reader of its standard output or error stops reading. */
import { accessSync, constants } from 'node:fs';

const FLUSH_MS = 1000;

/**
 * Node writes to a terminal synchronously, so Ctrl-S would stop the main thread, and no public API changes that. The
 * access check shows that libuv could reopen the terminal, so that other processes which share it are not affected.
 */
function unblock(stream: typeof process.stdout | typeof process.stderr): void {
  try {
    accessSync(`/proc/self/fd/${stream.fd}`, constants.R_OK | constants.W_OK);
  } catch {
    return;
  }
  (stream as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(false);
}

/** Unwritten output would keep the process alive after `run` ends. So the process exits after `FLUSH_MS` anyway. */
export async function withNonBlockingOutput(run: () => Promise<void>): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) if (stream.isTTY) unblock(stream);
  try {
    await run();
  } finally {
    setInterval(() => {
      if (process.stdout.writableLength + process.stderr.writableLength > 0) process.exit();
    }, FLUSH_MS).unref();
  }
}
