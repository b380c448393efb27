/** Opens the file or pipe for a capture, trace or recording. It never blocks, and never overwrites a user's file. */
import * as fs from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import {
  checkFolderFor,
  type Destination,
  destinationOf,
  type IsOwn,
  isReplaceable,
  makeFolderFor,
  setAside,
  STANDARD_OUTPUT,
} from '../../../common/destination.js';
import { codeOf, systemCause, UserError } from '../../../common/errors.js';
import { GrowingFile, OWNER_ONLY } from './file.js';
import { closeLocked, isHeldElsewhere, isHeldHere, openLocked, release, TAKEN } from '../../../common/lock.js';
import { lockOf, numberIn, Ring, type RingSettings } from './ring.js';

const { O_APPEND, O_CREAT, O_NOCTTY, O_NONBLOCK, O_WRONLY } = fs.constants;

export interface Target {
  readonly path: string;
  /** Ignored unless the path is a regular file. */
  readonly ring?: RingSettings;
}

export interface Output {
  /** A pipe has a reader, who may be slow. */
  readonly kind: 'pipe' | 'file';
  /** Whether another reader may come once this one has gone. */
  readonly reopens?: boolean;
  readonly ring?: Ring;
  write(records: Uint8Array): Promise<void>;
  close(): void;
}

export function causeOf(error: unknown): string {
  return error instanceof UserError ? error.message : systemCause(error);
}

const isFile = ({ kind }: Destination): boolean => kind === 'new' || kind === 'file';

/** Recognises a file that m8hub wrote earlier in this format, and that is not part of a ring. */
function ownBy(signature: RegExp): IsOwn {
  return (start) => signature.test(start.toString('latin1')) && numberIn(start) === undefined;
}

/** Throws unless the output can be written there; `causeOf` gives the error's text. Changes nothing. */
export function checkOutput(target: Target, signature: RegExp): Destination {
  const destination = checkDestination(target, signature);
  const { path } = destination;
  if (isFile(destination) && isHeldElsewhere(target.ring ? lockOf(path) : path)) throw new UserError(TAKEN);
  return destination;
}

/** Like `checkOutput`, but accepts a file that another process has locked. */
export function checkDestination({ path, ring }: Target, signature: RegExp): Destination {
  const destination = destinationOf(path);
  if (destination.kind === 'unfit') throw new UserError(destination.cause);
  if (path === STANDARD_OUTPUT) {
    if (process.stdout.isTTY) throw new UserError('standard output is a terminal');
  } else if (destination.kind === 'descriptor' && destination.descriptor === 1) {
    throw new UserError(`the log goes there; write ${STANDARD_OUTPUT}, which moves the log`);
  } else if (isFile(destination)) checkFolderFor(destination.path);
  else fs.accessSync(path, fs.constants.W_OK);
  if (destination.kind !== 'file' || ring) return destination;
  fs.accessSync(path, fs.constants.W_OK);
  if (isReplaceable(destination.path, ownBy(signature))) return destination;
  throw new UserError('another kind of file has that name, and is left as it is');
}

/** Returns undefined for a pipe that has no reader yet, and for a file that a closing output still has locked. */
export function openOutput(target: Target, signature: RegExp): Output | undefined {
  if (target.path === STANDARD_OUTPUT) return pipeOutput(process.stdout, () => {});
  const destination = checkDestination(target, signature);
  const { path } = destination;
  if (isHeldHere(target.ring && isFile(destination) ? lockOf(path) : path)) return undefined;
  if (!isFile(destination)) return openStream(destination);
  if (!target.ring) return new GrowingFile(openNewFile(path, ownBy(signature)));
  const ring = new Ring(path, target.ring, signature);
  return { kind: 'file', ring, write: (records) => ring.write(records), close: () => ring.close() };
}

/** Renames an existing file first. A restarted service would otherwise overwrite the evidence of why it stopped. */
function openNewFile(path: string, isOwn: IsOwn): number {
  makeFolderFor(path);
  const open = (): number => openLocked(path, O_WRONLY | O_CREAT, OWNER_ONLY);
  const fd = open();
  if (fs.fstatSync(fd).size === 0) return fd;
  try {
    const oldIsLive = isHeldHere(`${path}.old`) || isHeldElsewhere(`${path}.old`);
    setAside(path, oldIsLive ? undefined : isOwn);
    return open();
  } finally {
    closeLocked(fd);
  }
}

function openStream({ kind, path }: Destination): Output | undefined {
  const flags = O_WRONLY | O_APPEND | O_NONBLOCK | O_NOCTTY;
  let fd: number;
  try {
    fd = kind === 'pipe' ? openLocked(path, flags) : fs.openSync(path, flags);
  } catch (error) {
    if (codeOf(error) === 'ENXIO' && fs.statSync(path).isFIFO()) return undefined;
    throw error;
  }
  if (!fs.fstatSync(fd).isFIFO()) return new GrowingFile(fd);
  const stream = new Socket({ fd, readable: false });
  const close = (): void => {
    release(fd);
    stream.destroy();
  };
  return { ...pipeOutput(stream, close), reopens: kind === 'pipe' };
}

function pipeOutput(stream: Writable, close: () => void): Output {
  // Errors are reported through each write's callback.
  stream.on('error', () => {});
  const write = (records: Uint8Array): Promise<void> =>
    new Promise((resolve, reject) => stream.write(records, (error) => (error ? reject(error) : resolve())));
  return { kind: 'pipe', write, close };
}
