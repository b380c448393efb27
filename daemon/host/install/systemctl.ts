/** Gives orders to the running systemd. */
import { spawnSync } from 'node:child_process';
import { systemCause, UserError } from '../../../common/errors.js';

/** Returns what it printed. */
export function systemctl(...words: string[]): string {
  const { error, status, stdout, stderr } = spawnSync('systemctl', words, { encoding: 'utf8' });
  if (status === 0) return stdout;
  throw new UserError(`systemctl ${words.join(' ')} failed: ${error ? systemCause(error) : stderr.trim()}`);
}
