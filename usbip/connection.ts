/** One connection to the server, over any stream: the handshake, the session with a device, and the teardown. */
import type { Duplex } from 'node:stream';
import { Endpoints } from '../descriptors/endpoints.js';
import type { Exports, Session } from './exports.js';
import { encodeImported, encodeList, encodeRefusal, readOpening, type Refusal } from './handshake.js';
import type { Limits } from './limits.js';
import { describeSocketError } from './liveness.js';
import type { Log } from '../common/log.js';
import { quoteAscii } from '../common/text.js';
import { messageOf } from '../common/errors.js';
import { ProtocolError, Reader } from './reader.js';
import { Responder } from './responder.js';

/** The most bytes to buffer from a host that sends commands before its import has been answered. */
const MAX_EARLY_BYTES = 4096;

export interface Context {
  readonly exports: Exports;
  readonly log: Log;
  readonly limits: Limits;
  /** Whether one more connection may import a device. */
  hasRoom(): boolean;
}

type State =
  | { readonly name: 'opening' }
  | { readonly name: 'importing'; readonly early: Buffer[] }
  | { readonly name: 'serving'; readonly session: Session; readonly responder: Responder }
  /** The final reply is sent. The host closes first: closing with unread input would send RST and lose the reply. */
  | { readonly name: 'answered' }
  | { readonly name: 'closed' };

export class Connection {
  /** Settles once the session, if there is one, has been closed. */
  readonly closed: Promise<void>;
  private state: State = { name: 'opening' };
  private readonly opening = new Reader(readOpening());
  private readonly deadline: NodeJS.Timeout;
  private readonly ending = new AbortController();
  private label: string;
  private onClosed!: () => void;

  constructor(
    private readonly stream: Duplex,
    readonly address: string,
    private readonly context: Context,
  ) {
    const { handshakeMs } = context.limits;
    this.label = address;
    this.closed = new Promise((resolve) => (this.onClosed = resolve));
    this.deadline = setTimeout(() => {
      if (!this.importing) this.close('warn', `no whole request came within ${handshakeMs} ms`);
    }, handshakeMs);
    const onEnd = (): void => this.close(this.importing ? 'info' : 'debug', 'the host closed it');
    stream.on('data', (chunk: Buffer) => this.guard(() => this.receive(chunk)));
    stream.on('error', (error) => this.close(this.importing ? 'warn' : 'debug', describeSocketError(error)));
    stream.on('end', onEnd).on('close', onEnd);
  }

  /** Whether the connection has a device, or is waiting for one. */
  get importing(): boolean {
    return this.state.name === 'importing' || this.state.name === 'serving';
  }

  /** Whether the connection is open, but neither has a device nor is waiting for one. */
  get handshaking(): boolean {
    return this.state.name === 'opening' || this.state.name === 'answered';
  }

  close(level: keyof Log, reason: string): void {
    const { state } = this;
    if (state.name === 'closed') return;
    this.state = { name: 'closed' };
    clearTimeout(this.deadline);
    this.stream.destroy();
    if (state.name !== 'answered') this.context.log[level](`${this.label}: connection closed: ${reason}`);
    // Defer the cleanup: the caller may be the session, inside a submit that has not returned its unlink yet.
    queueMicrotask(() => {
      if (state.name === 'serving') {
        this.guard(() => state.responder.abandon());
        this.guard(() => state.session.close());
      }
      this.guard(() => this.ending.abort());
      this.onClosed();
    });
  }

  private guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  /** An error from the host or the device closes only this connection. */
  private fail(error: unknown): void {
    if (error instanceof ProtocolError) this.close('warn', error.message);
    else if (this.state.name === 'closed') this.context.log.error(`${this.label}: ${messageOf(error)}`);
    else this.close('error', messageOf(error));
  }

  private receive(chunk: Buffer): void {
    const { state } = this;
    if (state.name === 'serving') state.responder.receive(chunk);
    else if (state.name === 'opening') this.open(chunk);
    else if (state.name === 'importing') {
      state.early.push(chunk);
      // A paused stream does not report that the host has disconnected, so pause as late as possible.
      if (state.early.reduce((bytes, { length }) => bytes + length, 0) > MAX_EARLY_BYTES) this.stream.pause();
    }
  }

  private open(chunk: Buffer): void {
    const whole = this.opening.push(chunk);
    if (!whole) return;
    const { log, exports, limits } = this.context;
    if (whole.message.kind === 'list') {
      log.debug(`${this.label}: listed the devices`);
      return this.answer(encodeList(exports.list()));
    }
    const { busid } = whole.message;
    this.label = `${this.address}, bus id ${quoteAscii(busid)}`;
    if (!this.context.hasRoom()) {
      return this.refuse('unavailable', `the connections are at their limit of ${limits.connections}`);
    }
    this.import(busid, [whole.rest]).catch((error) => this.fail(error));
  }

  private async import(busid: string, early: Buffer[]): Promise<void> {
    this.state = { name: 'importing', early };
    const peer = {
      address: this.address,
      signal: this.ending.signal,
      close: (reason: string) => this.close('info', reason),
    };
    let session;
    try {
      session = await this.context.exports.import(busid, peer);
    } catch (error) {
      return this.refuse('failed', messageOf(error));
    }
    if (session === 'busy') this.refuse(session, 'the device is busy');
    else if (session === 'unknown') this.refuse(session, 'no device has that bus id');
    else if (session === 'failed') this.refuse(session, 'the device is not working');
    else if (this.importing) this.serve(session, early);
    else session.close();
  }

  private serve(session: Session, early: readonly Buffer[]): void {
    const { log, limits } = this.context;
    const endpoints = new Endpoints(session.configurations);
    endpoints.select(session.record.bConfigurationValue);
    const responder = new Responder(this.stream, session, endpoints, limits, (error) => this.fail(error));
    this.state = { name: 'serving', session, responder };
    clearTimeout(this.deadline);
    this.stream.write(encodeImported(session.record));
    log.info(`${this.label}: imported`);
    for (const chunk of early) this.receive(chunk);
    this.stream.resume();
  }

  private refuse(refusal: keyof typeof Refusal, reason: string): void {
    if (this.state.name === 'closed') return;
    this.context.log.warn(`${this.label}: import refused: ${reason}`);
    this.answer(encodeRefusal(refusal));
  }

  private answer(reply: Buffer): void {
    this.state = { name: 'answered' };
    this.deadline.refresh();
    this.stream.end(reply).resume();
  }
}
