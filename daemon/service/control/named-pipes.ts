/** The names of control sockets on Windows, where Node has named pipes in the place of Unix sockets. */
import { userInfo } from 'node:os';
import { win32 } from 'node:path';

const PIPES = '\\\\.\\pipe\\';
/** This many daemons of one user can run without `--control`. */
const DEFAULT_PIPES = 8;

export function hasNamedPipes(): boolean {
  return process.platform === 'win32';
}

/** A daemon takes the first of these pipes that is free, and a client tries them in the same order. */
export function defaultPipes(): string[] {
  const first = `${PIPES}m8hub-${userInfo().username}`;
  return Array.from({ length: DEFAULT_PIPES }, (_, index) => (index === 0 ? first : `${first}-${index + 1}`));
}

/** A pipe cannot be in a folder, so any other path stands for a pipe that is named after it. */
export function pipeFor(path: string): string {
  const whole = win32.resolve(path);
  return /^\\\\[.?]\\pipe\\/i.test(whole) ? whole : `${PIPES}m8hub-${whole.replaceAll('\\', '-')}`;
}
