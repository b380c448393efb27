/** The USB/IP client, which lists and imports an exporter's devices. Each error is one line that gives the cause. */
import { isIPv6, type Socket, type TcpNetConnectOpts } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { describeDevice, type Description } from '../descriptors/describe.js';
import { controlTransfer, type Result, Status, type Transfer } from '../descriptors/transfer.js';
import { DrainingSocket } from './draining-socket.js';
import { encodeOpening, type Opening, readImported, readList } from './handshake.js';
import { LIMITS, type Limits } from './limits.js';
import { describeSocketError, watchPeer } from './liveness.js';
import { quoteAscii } from '../common/text.js';
import { messageOf } from '../common/errors.js';
import { type Parser, Reader } from './reader.js';
import { BUSID_BYTES, type DeviceRecord, devidOf } from './record.js';
import { type Import, RemoteDevice } from './remote-device.js';
import { Requester } from './requester.js';
import { Resets } from './reset.js';

export type { RemoteDevice };

export interface Address {
  readonly host: string;
  readonly port: number;
}

const READ_BYTES = 64 * 1024;
/** Advice for the user when the first request on a connection gets no answer. */
const NO_ANSWER_ADVICE = {
  import: 'is it a USB/IP exporter, and free? Some serve one connection at a time, or only one until restarted',
  list: 'is it a USB/IP exporter? Some give no list, and their devices must be named by bus id',
};
const REIMPORT_RETRY_MS = 100;
/** The import fails when one request for a descriptor has timed out this many times. */
const MAX_TIMEOUTS = 3;

/** The error to reject with: the abort reason if the caller aborted, or else the cause with the exporter's address. */
function rejection(cause: unknown, { host, port }: Address, busid?: string, signal?: AbortSignal): unknown {
  if (signal?.aborted) return signal.reason;
  const exporter = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
  const name = busid === undefined ? exporter : `${exporter}, bus id ${quoteAscii(busid)}`;
  return new Error(`${name}: ${messageOf(cause)}`, { cause });
}

/** Connects, sends the request and reads exactly its reply. Later bytes stay in the kernel's socket buffer. */
function exchange<T>(
  { host, port }: Address,
  opening: Opening,
  parser: Parser<T>,
  { connectMs, handshakeMs }: Limits,
  signal?: AbortSignal,
): Promise<{ socket: Socket; reply: T }> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const reader = new Reader(parser);
    const space = Buffer.allocUnsafe(READ_BYTES);
    let answered = false;

    const onRead = (count: number): boolean => {
      const chunk = Buffer.from(space.subarray(0, count));
      if (answered) return socket.push(chunk);
      try {
        const whole = reader.push(chunk);
        if (!whole) return true;
        settle();
        answered = true;
        resolve({ socket, reply: whole.message });
      } catch (error) {
        fail(messageOf(error), error);
      }
      socket.pause();
      return false;
    };
    const buffer = (): Buffer => (answered ? space : space.subarray(0, reader.wanted));
    const options: TcpNetConnectOpts = { host, port, noDelay: true, onread: { buffer, callback: onRead } };
    const socket = new DrainingSocket(options).connect(options);

    const settle = (): void => {
      clearTimeout(deadline);
      signal?.removeEventListener('abort', onAbort);
    };
    const fail = (reason: string, cause?: unknown): void => {
      if (answered) return;
      settle();
      socket.destroy();
      reject(new Error(reason, { cause }));
    };
    const onAbort = (): void => fail('given up');
    let deadline = setTimeout(() => fail(`no connection within ${connectMs} ms`), connectMs);
    signal?.addEventListener('abort', onAbort);
    socket.on('error', (error) => fail(describeSocketError(error), error));
    socket.on('end', () => fail('the exporter closed the connection before it answered; does it allow this address?'));
    socket.on('connect', () => {
      clearTimeout(deadline);
      deadline = setTimeout(
        () => fail(`no answer within ${handshakeMs} ms; ${NO_ANSWER_ADVICE[opening.kind]}`),
        handshakeMs,
      );
      socket.write(encodeOpening(opening));
    });
  });
}

export async function listDevices(
  address: Address,
  limits?: Partial<Limits>,
  signal?: AbortSignal,
): Promise<DeviceRecord[]> {
  const all = { ...LIMITS, ...limits };
  try {
    const { socket, reply } = await exchange(address, { kind: 'list' }, readList(all.listedDevices), all, signal);
    socket.destroy();
    return reply;
  } catch (error) {
    throw rejection(error, address, undefined, signal);
  }
}

/** Performs only the import handshake. The socket is left paused, to be read or handed to the kernel. */
export async function requestImport(
  address: Address,
  busid: string,
  signal?: AbortSignal,
  limits?: Partial<Limits>,
): Promise<{ socket: Socket; record: DeviceRecord }> {
  try {
    if (Buffer.byteLength(busid) >= BUSID_BYTES) throw new Error(`a bus id has at most ${BUSID_BYTES - 1} bytes`);
    const all = { ...LIMITS, ...limits };
    const { socket, reply: record } = await exchange(address, { kind: 'import', busid }, readImported(), all, signal);
    if (record.busid !== busid) {
      socket.destroy();
      throw new Error(`the exporter answered for bus id ${quoteAscii(record.busid)}`);
    }
    watchPeer(socket);
    return { socket, record };
  } catch (error) {
    throw rejection(error, address, busid, signal);
  }
}

async function open(address: Address, busid: string, signal: AbortSignal | undefined, limits: Limits): Promise<Import> {
  const { socket, record } = await requestImport(address, busid, signal, limits);
  const requester = new Requester(socket, devidOf(record), limits);
  socket.resume();
  return { requester, record };
}

/** Imports a device again after a reset. It retries, since an exporter is slow to notice that its device is free. */
async function openAgain(
  address: Address,
  { busid, speed }: DeviceRecord,
  closing: AbortSignal,
  limits: Limits,
): Promise<Import | undefined> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), limits.resetMs);
  const signal = AbortSignal.any([closing, deadline.signal]);
  let again: Import | undefined;
  while (!again && !signal.aborted) {
    again = await open(address, busid, signal, limits).catch(() => delay(REIMPORT_RETRY_MS, undefined));
  }
  clearTimeout(timer);
  if (again?.record.speed === speed) return again;
  again?.requester.close('its speed has changed');
  return undefined;
}

/** Submits a request, and unlinks it after `timeoutMs`. An answer that arrives during the unlink is still used. */
async function submitWithTimeout(requester: Requester, transfer: Transfer, timeoutMs: number): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const result = await new Promise<Result>((resolve) => {
    timer = setTimeout(requester.submit(transfer, resolve), timeoutMs);
  });
  clearTimeout(timer);
  return result.status === Status.Unlinked ? { ...result, status: Status.TimedOut } : result;
}

/**
 * Repeats a request that times out. That is all that an exporter sees when Linux enumerates a device again. The
 * connection is kept, because some devices miss one request on every new connection.
 */
async function submitWithRetries(requester: Requester, transfer: Transfer, timeoutMs: number): Promise<Result> {
  for (let tries = 1; ; tries++) {
    const result = await submitWithTimeout(requester, transfer, timeoutMs);
    if (result.status !== Status.TimedOut || tries === MAX_TIMEOUTS) return result;
  }
}

/** Reads the descriptors from the device. The exporter's record is no substitute: it is blank after `usbip bind`. */
async function describe(requester: Requester, { requestMs }: Limits): Promise<Description> {
  const reading = describeDevice();
  let next = reading.next();
  while (!next.done) {
    next = reading.next(await submitWithRetries(requester, controlTransfer(next.value), requestMs));
  }
  return next.value;
}

/**
 * Imports a device and reads its descriptors. `signal` aborts the import, and has no effect afterwards. `resets` holds
 * what earlier imports learnt about resetting this device.
 */
export async function importDevice(
  address: Address,
  busid: string,
  signal?: AbortSignal,
  limits?: Partial<Limits>,
  resets = new Resets(),
): Promise<RemoteDevice> {
  const all = { ...LIMITS, ...limits };
  const { requester, record } = await open(address, busid, signal, all);
  const giveUp = (): void => requester.close('given up');
  signal?.addEventListener('abort', giveUp);
  try {
    signal?.throwIfAborted();
    const { speed } = record;
    if (speed !== 'low' && speed !== 'full' && speed !== 'high') {
      throw new Error(`its speed is ${speed}, not low, full or high; plug it into a USB 2 port of the exporter`);
    }
    const importAgain = (closing: AbortSignal): Promise<Import | undefined> => openAgain(address, record, closing, all);
    return new RemoteDevice({ requester, record }, speed, await describe(requester, all), {
      limits: all,
      resets,
      importAgain,
    });
  } catch (error) {
    const cause = requester.isOpen ? error : await requester.closed;
    requester.close(messageOf(cause));
    throw rejection(cause, address, busid, signal);
  } finally {
    signal?.removeEventListener('abort', giveUp);
  }
}
