/** Runs systemctl. */
import { spawnSync } from 'node:child_process';
import { systemCause, UserError } from '../../../common/errors.js';

/** Returns systemctl's standard output. Throws UserError if it fails. */
export function systemctl(...args: string[]): string {
  const { error, status, stdout, stderr } = spawnSync('systemctl', args, { encoding: 'utf8' });
  if (status === 0) return stdout;
  throw new UserError(`systemctl ${args.join(' ')} failed: ${error ? systemCause(error) : stderr.trim()}`);
}
