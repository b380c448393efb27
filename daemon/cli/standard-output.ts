/** Standard output: which of a command's outputs gets it, and failing the command if writes to it are lost. */
import { fstatSync } from 'node:fs';
import { isStandardOutput } from '../../common/destination.js';
import { codeOf, systemCause, UserError } from '../../common/errors.js';
import { checkTargets, type Target, writeAll } from '../../common/save.js';

/**
 * Returns the stream for a command's report: standard output, or standard error if one of its files goes to standard
 * output. Throws if a file cannot be written, or two outputs would go to one place.
 */
export function reportStream(files: readonly (Target | undefined)[], json?: boolean): NodeJS.WriteStream {
  const targets = files.filter((target) => target !== undefined);
  const printed = targets.filter(({ path }) => isStandardOutput(path)).map(({ flag }) => flag);
  const [one, other] = json ? ['--json', ...printed] : printed;
  if (other) throw new UserError(`${one} and ${other} cannot both have standard output`);
  checkTargets(targets);
  return printed.length > 0 ? process.stderr : process.stdout;
}

/** A reader that closes early, as `head` does, is not an error. */
const READER_GONE = ['EPIPE', 'ECONNRESET'];

/** Reports the first failed write, and makes the exit status 1. The command continues, so a daemon keeps serving. */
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
    // A command that exits right after a write, as --help does, never gets the error event.
    fail(stdout.errored);
    if (failed && status === 0) process.exitCode = 1;
  });
  // Node treats a partial write to a file as complete, which would hide a full disk.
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
