/** Finds and runs the programs of this machine that a guest needs, such as QEMU and modprobe. */
import { spawn } from 'node:child_process';
import { accessSync, constants, readFileSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';

/** Debian leaves these off the PATH of all but root. */
export const SYSTEM_FOLDERS = ['/usr/local/sbin', '/usr/sbin', '/sbin'];

/** The packages that provide each program: [Debian and Ubuntu, Fedora]. */
const PACKAGES = {
  'qemu-system-x86_64': ['qemu-system-x86', 'qemu-system-x86-core'],
  busybox: ['busybox-static', 'busybox'],
  modprobe: ['kmod', 'kmod'],
  depmod: ['kmod', 'kmod'],
  xz: ['xz-utils', 'xz'],
  zstd: ['zstd', 'zstd'],
  gzip: ['gzip', 'gzip'],
  'dpkg-deb': ['dpkg', 'dpkg'],
} as const;

export function mayAccess(path: string, mode: number = constants.R_OK): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

export function findProgram(name: string): string | undefined {
  return [...(process.env.PATH ?? '').split(':').filter(Boolean), ...SYSTEM_FOLDERS]
    .map((folder) => resolve(folder, name))
    .find((path) => mayAccess(path, constants.X_OK) && statSync(path).isFile());
}

/** Returns the programs' paths. If any is missing, throws an error that says what to install. */
export function needPrograms(...names: (keyof typeof PACKAGES)[]): string[] {
  const missing = names.filter((name) => !findProgram(name));
  if (missing.length === 0) return names.map((name) => findProgram(name)!);
  const [apt, dnf] = [0, 1].map((at) => [...new Set(missing.map((name) => PACKAGES[name][at]))].join(' '));
  throw new UserError(
    `${missing.join(' and ')} ${missing.length > 1 ? 'are' : 'is'} needed, and not on the PATH; ` +
      `run: sudo apt install ${apt} (on Fedora: sudo dnf install ${dnf})`,
  );
}

interface RunOptions {
  readonly signal?: AbortSignal;
  readonly cwd?: string;
  readonly input?: Uint8Array;
}

/** Runs a program and returns its standard output. If the signal aborts, kills it and rejects once it has exited. */
export async function output(path: string, args: readonly string[], options: RunOptions = {}): Promise<Buffer> {
  const { signal, cwd, input } = options;
  signal?.throwIfAborted();
  // The program gets its own process group, so that its children can be killed with it.
  const child = spawn(path, args, { cwd, detached: true, env: { ...process.env, LC_ALL: 'C' } });
  const stop = (): void => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid!, 'SIGKILL');
  };
  if (child.pid) signal?.addEventListener('abort', stop);
  child.stdin.on('error', () => {}).end(input);
  const ended = new Promise((done) => child.on('close', done).on('error', ({ message }) => done(message)));
  const [stdout, stderr, status] = await Promise.all([buffer(child.stdout), buffer(child.stderr), ended]);
  signal?.removeEventListener('abort', stop);
  signal?.throwIfAborted();
  if (status === 0) return stdout;
  const cause = stderr.toString().trim().split('\n').slice(-3).join('; ') || `it ended with ${status as string}`;
  throw new UserError(printable(`${basename(path)} failed: ${cause}`));
}

const MAGIC_NUMBERS = { xz: 'fd377a585a00', zstd: '28b52ffd', gzip: '1f8b' } as const;

/** Reads a file, and decompresses it if it is in xz, zstd or gzip format. */
export async function readDecompressed(path: string, signal?: AbortSignal): Promise<Buffer> {
  const bytes = readFileSync(path);
  const start = bytes.toString('hex', 0, 6);
  const name = (['xz', 'zstd', 'gzip'] as const).find((one) => start.startsWith(MAGIC_NUMBERS[one]));
  return name ? output(needPrograms(name)[0], ['-dc', '--force', path], { signal }) : bytes;
}
