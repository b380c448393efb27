/** The main thread's handle on a machine that runs, paced, in another thread. */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { Signal } from '../../common/signal.js';
import { UserError } from '../../common/errors.js';
import type { Task } from '../machine/task.js';
import type { MachineSettings } from '../machine/export/exported-machine.js';
import type { Commands, MachineStatus } from './commands.js';
import { Bridge } from './bridge.js';
import { Lateness, type Percentiles } from './lateness.js';
import { type FromMachine, type MachineEvent, type Request, Shared, sharedMemory } from './messages.js';
import { countUnread } from './outbox.js';
import { shareFirmware } from './shared-firmware.js';
import { place, type Thread } from './threads.js';
import { wallMs } from './wall-clock.js';

type Returned<Name extends keyof Commands> =
  ReturnType<Commands[Name]> extends Task<infer Value> ? Value : ReturnType<Commands[Name]>;

export type PacedStatus = MachineStatus & { readonly pacer: { readonly latenessMs: Percentiles } };

/** More than the daemon's connections can ask at once. Only those who ask a hung machine and go away reach it. */
const MOST_CALLS = 1024;
/** After such a pause a machine may be in a stride. It is woken first, and catches up while the message is packed. */
const KNOCK_AFTER_MS = 8;

export class MachineHandle {
  readonly events = new Signal<MachineEvent>();
  /** It has died by itself. The first line is the reason, and any others are its stack. */
  readonly crashed = new Signal<string>();
  /** It has been stopped, or has died. */
  readonly ended = new Signal();
  readonly bridge = new Bridge((message) => this.send(message));
  private readonly shared = sharedMemory();
  private readonly port: MessagePort;
  private readonly thread: Thread;
  private readonly stopListening: () => void;
  /** What it has said and is not passed on yet, since the first is a result whose time has not come. */
  private readonly held: FromMachine[] = [];
  private readonly lateness = new Lateness();
  private readonly calls = new Map<number, { resolve: (value: never) => void; reject: (error: Error) => void }>();
  private lastId = 0;
  private lastSentMs = wallMs();
  private stopped = false;

  constructor(settings: MachineSettings) {
    const { port1, port2 } = new MessageChannel();
    this.port = port1.on('message', (batch: FromMachine[]) => {
      const waiting = this.held.length > 0;
      for (const message of batch) this.held.push(message);
      if (!waiting) this.passOn();
    });
    const firmware = shareFirmware(settings.firmware);
    this.thread = place({ settings: { ...settings, firmware }, port: port2, shared: this.shared });
    this.stopListening = this.thread.died.listen((reason) => this.crash(reason));
  }

  /** That of its thread, which goes on while the machine waits to start or a debugger holds it. */
  get heartbeat(): number {
    return this.thread.heartbeat;
  }

  /** Whether it waits its turn to start, as calls to it then do. One with a thread to itself has no turn to wait for. */
  get waiting(): boolean {
    return Atomics.load(this.shared, Shared.STARTED) === 0 && this.thread.machines > 1;
  }

  call<Name extends keyof Commands>(name: Name, ...parameters: Parameters<Commands[Name]>): Promise<Returned<Name>> {
    return new Promise((resolve, reject) => {
      if (this.stopped) throw stoppedError();
      if (this.calls.size >= MOST_CALLS)
        throw new UserError(`the machine has ${MOST_CALLS} requests to answer already`);
      this.calls.set(++this.lastId, { resolve, reject });
      this.send({ type: 'call', id: this.lastId, name, parameters });
    });
  }

  async status(): Promise<PacedStatus> {
    const status = await this.call('status');
    return { ...status, pacer: { ...status.pacer, latenessMs: this.lateness.percentiles } };
  }

  /** A command whose outcome nobody waits for, and which is moot if the machine stops. */
  notify<Name extends keyof Commands>(name: Name, ...parameters: Parameters<Commands[Name]>): void {
    this.send({ type: 'call', id: 0, name, parameters });
  }

  async stop(): Promise<void> {
    if (this.stopped) return;
    this.stopped = true;
    Atomics.store(this.shared, Shared.STOPPED, 1);
    this.stopListening();
    this.readLastTaps();
    this.port.close();
    this.bridge.close();
    for (const { reject } of this.calls.values()) reject(stoppedError());
    this.calls.clear();
    this.ended.emit();
    await this.thread.release();
  }

  /** It has stopped taking turns. Only ending its thread can get it out of that. */
  abandon(reason: string): void {
    this.thread.kill(reason);
  }

  /** What a machine did just before its end is often what it was recorded for. */
  private readLastTaps(): void {
    const unread = this.held.splice(0);
    for (let batch = receiveMessageOnPort(this.port); batch; batch = receiveMessageOnPort(this.port)) {
      for (const message of batch.message as FromMachine[]) unread.push(message);
    }
    for (const message of unread) {
      if (message.type === 'event' && message.event.type === 'tapped') this.events.emit(message.event);
    }
  }

  private crash(reason: string): void {
    if (this.stopped) return;
    void this.stop();
    this.crashed.emit(reason);
  }

  private send(request: Request): void {
    if (this.stopped) return;
    const sentMs = wallMs();
    if (sentMs - this.lastSentMs > KNOCK_AFTER_MS) {
      Atomics.store(this.shared, Shared.KNOCKED, 1);
      this.thread.ring();
    }
    this.lastSentMs = sentMs;
    this.port.postMessage({ ...request, sentMs });
    Atomics.add(this.shared, Shared.SENT, 1);
    this.thread.ring();
  }

  /** A result is early by a fraction of a millisecond at most, which no timer can wait for. */
  private passOn(): void {
    for (let message = this.held.at(0); message; message = this.held.at(0)) {
      if (message.type === 'result') {
        const lateMs = wallMs() - message.dueMs!;
        if (lateMs < 0) return void setImmediate(() => this.passOn());
        this.lateness.add(lateMs);
      }
      this.receive(this.held.shift()!);
    }
  }

  private receive(message: FromMachine): void {
    if (message.type === 'crashed') return this.crash(message.report);
    countUnread(this.shared, message, -1);
    if (message.type === 'event') return this.events.emit(message.event);
    if (message.type !== 'return') return this.bridge.receive(message);
    const call = this.calls.get(message.id);
    this.calls.delete(message.id);
    if (message.error === undefined) call?.resolve(message.value as never);
    else call?.reject(new UserError(message.error));
  }
}

function stoppedError(): UserError {
  return new UserError('the machine was stopped before it could answer');
}
