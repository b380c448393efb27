/** Parses file paths, in the forms that users write. */
import { homedir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { UserError } from '../../common/errors.js';
import { refuse, shown } from './words.js';

/** Also accepts a `file:` URL, and a leading `~`, which the shell does not expand after `--flag=`. Keeps spaces. */
export function parsePath(value: unknown): string {
  if (typeof value !== 'string' || value === '' || value.includes('\0')) return refuse(value, 'a path');
  try {
    return /^file:\/\//i.test(value) ? fileURLToPath(value) : value.replace(/^~(?=\/|$)/, homedir);
  } catch {
    const cause = value.startsWith('~') ? 'this user has no home folder' : 'it is not the URL of a local file';
    throw new UserError(`${shown(value)} is not a path: ${cause}`);
  }
}

/** Also accepts `unix:PATH`. */
export function parseSocketPath(value: unknown): string {
  return parsePath(typeof value === 'string' ? value.replace(/^unix:(\/\/)?/i, '') : value);
}
