/** The main thread's handle on a machine that runs in real time in a worker thread. */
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

/** More than the daemon's connections can have pending. Only clients that keep calling a hung machine reach it. */
const MAX_CALLS = 1024;
/**
 * After a pause this long, a machine may be in tickless idle. It is woken before the next message is posted, so that it
 * catches up while the message is serialised.
 */
const EARLY_WAKE_AFTER_MS = 8;

export class MachineHandle {
  readonly events = new Signal<MachineEvent>();
  /** The machine has crashed. The first line of the text is the reason, and the rest is the stack. */
  readonly crashed = new Signal<string>();
  /** The machine has been stopped, or has crashed. */
  readonly ended = new Signal();
  readonly bridge = new Bridge((message) => this.send(message));
  private readonly shared = sharedMemory();
  private readonly port: MessagePort;
  private readonly thread: Thread;
  private readonly stopListening: () => void;
  /** Messages from the machine that wait, because the first of them is a result that is not due yet. */
  private readonly inbox: FromMachine[] = [];
  private readonly lateness = new Lateness();
  private readonly calls = new Map<number, { resolve: (value: never) => void; reject: (error: Error) => void }>();
  private lastId = 0;
  private lastSentMs = wallMs();
  private stopped = false;

  constructor(settings: MachineSettings) {
    const { port1, port2 } = new MessageChannel();
    this.port = port1.on('message', (batch: FromMachine[]) => {
      const waiting = this.inbox.length > 0;
      for (const message of batch) this.inbox.push(message);
      if (!waiting) this.deliverDue();
    });
    const firmware = shareFirmware(settings.firmware);
    this.thread = place({ settings: { ...settings, firmware }, port: port2, shared: this.shared });
    this.stopListening = this.thread.died.listen((reason) => this.crash(reason));
  }

  /** The thread's heartbeat. It goes on while the machine waits to start, or while a debugger has stopped it. */
  get heartbeat(): number {
    return this.thread.heartbeat;
  }

  /** Whether the machine is queued to start behind others in its thread, and so cannot answer calls yet. */
  get waiting(): boolean {
    return Atomics.load(this.shared, Shared.STARTED) === 0 && this.thread.machines > 1;
  }

  call<Name extends keyof Commands>(name: Name, ...parameters: Parameters<Commands[Name]>): Promise<Returned<Name>> {
    return new Promise((resolve, reject) => {
      if (this.stopped) throw stoppedError();
      if (this.calls.size >= MAX_CALLS) throw new UserError(`the machine has ${MAX_CALLS} requests to answer already`);
      this.calls.set(++this.lastId, { resolve, reject });
      this.send({ type: 'call', id: this.lastId, name, parameters });
    });
  }

  async status(): Promise<PacedStatus> {
    const status = await this.call('status');
    return { ...status, pacer: { ...status.pacer, latenessMs: this.lateness.percentiles } };
  }

  /** Sends a command without waiting for its result. The command is dropped if the machine has stopped. */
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

  /** Ends a hung machine. The only way to do that is to end its whole thread. */
  abandon(reason: string): void {
    this.thread.kill(reason);
  }

  /** Delivers the tap events that are still unread, since a machine's last moments matter most in a capture. */
  private readLastTaps(): void {
    const unread = this.inbox.splice(0);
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
    if (sentMs - this.lastSentMs > EARLY_WAKE_AFTER_MS) {
      Atomics.store(this.shared, Shared.EARLY_WAKE, 1);
      this.thread.wake();
    }
    this.lastSentMs = sentMs;
    this.port.postMessage({ ...request, sentMs });
    Atomics.add(this.shared, Shared.SENT, 1);
    this.thread.wake();
  }

  /** Delivers the waiting messages. A result is early by under a millisecond, too little for a timer, so this polls. */
  private deliverDue(): void {
    for (let message = this.inbox.at(0); message; message = this.inbox.at(0)) {
      if (message.type === 'result') {
        const lateMs = wallMs() - message.dueMs!;
        if (lateMs < 0) {
          setImmediate(() => this.deliverDue());
          return;
        }
        this.lateness.add(lateMs);
      }
      this.receive(this.inbox.shift()!);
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
