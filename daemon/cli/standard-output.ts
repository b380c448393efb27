/** Makes every command fail when what it prints is lost, however it prints it. */
import { fstatSync } from 'node:fs';
import { codeOf, systemCause } from '../../common/errors.js';
import { writeAll } from '../../common/save.js';

/** A reader that has gone, as `head` does, is no reason to fail or to stop serving. */
const READER_GONE = ['EPIPE', 'ECONNRESET'];

/** The cause is told at once, and the command goes on: a hub serves with no log. Its status is 1 in the end. */
export function watchStandardOutput(): void {
  const { stdout, stderr } = process;
  let failed = false;
  function fail(error: unknown): void {
    if (failed || !error || READER_GONE.includes(codeOf(error))) return;
    failed = true;
    stderr.write(`standard output: cannot be written: ${systemCause(error)}\n`);
  }
  stderr.on('error', () => {});
  stdout.on('error', fail);
  process.on('exit', (status) => {
    // An exit straight after a write, as that of --help, comes before the event.
    fail(stdout.errored);
    if (failed && status === 0) process.exitCode = 1;
  });
  // Node takes a write to a file for done when the disk had room for only a part of it.
  if (!fstatSync(stdout.fd).isFile()) return;
  stdout._write = (bytes: Buffer, _encoding, done) => {
    try {
      writeAll(stdout.fd, bytes);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
}
