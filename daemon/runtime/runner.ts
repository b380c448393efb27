/** Runs one exported machine in real time in a worker thread, and handles its messages to and from the main thread. */
import { isGeneratorObject } from 'node:util/types';
import { Signal } from '../../common/signal.js';
import { UserError } from '../../common/errors.js';
import { RunAhead } from '../machine/probes/run-ahead.js';
import { start, type Task } from '../machine/task.js';
import { ExportedMachine, type MachineSettings } from '../machine/export/exported-machine.js';
import { Commands } from './commands.js';
import { Bridge } from './bridge.js';
import { type FromMachine, type MachineEvent, sharedMemory, type ToMachine } from './messages.js';
import { Outbox } from './outbox.js';
import { Pacer } from './pacer.js';
import { wallMs } from './wall-clock.js';

/** After this long, a turn ends at the next frame or message, so that no machine delays the others in its thread. */
const TURN_MS = 0.25;
/** If a machine takes longer than this to reach a message's cycle, it gets the message at an earlier cycle. */
const MAX_MESSAGE_DELAY_MS = 50;

export class Runner {
  readonly exported: ExportedMachine;
  readonly pacer: Pacer;
  readonly outbox: Outbox;
  private readonly turnEnds = new Signal();
  private readonly bridge = new Bridge((message) =>
    this.outbox.send(message.type === 'result' ? { ...message, dueMs: this.pacer.machineMs } : message),
  );
  private readonly commands: Commands;
  private readonly runAhead: RunAhead;
  /** The next message, while the machine has not reached its time. */
  private early: ToMachine | undefined;
  private unfinished = false;

  constructor(
    settings: MachineSettings,
    private readonly nowMs = wallMs,
    shared = sharedMemory(),
  ) {
    this.outbox = new Outbox(shared);
    const exported = (this.exported = new ExportedMachine(settings));
    const { chip, scheduler, diagnostics } = exported.machine;
    const emit = (event: MachineEvent): void => this.outbox.emit(event);
    const runAhead = (this.runAhead = new RunAhead(exported.machine));
    this.pacer = new Pacer(
      {
        cycle: () => chip.clock.now,
        watched: () => exported.watched || chip.probe !== undefined,
        held: () => chip.held,
        nextCompletion: () => scheduler.nextCompletion,
        nextTransaction: () => scheduler.nextTransaction,
        nextVisibleEvent: (limit) => runAhead.nextVisibleEvent(limit),
        runUntil: (cycle) => {
          runAhead.restoreTowards(cycle);
          return chip.runUntil(cycle);
        },
      },
      nowMs,
    );
    this.commands = new Commands(exported, this.pacer, this.bridge, emit, this.turnEnds);
    exported.lifecycle.enumerated.listen((outcome) => emit({ type: 'enumerated', outcome }));
    exported.notices.listen((notice) => emit({ type: 'notice', notice }));
    diagnostics.listen((diagnostic) => emit({ type: 'diagnostic', diagnostic }));
    this.pacer.slipped.listen((ms) => {
      const text = `the machine could not run for ${Math.round(ms)} ms, and its time has slipped by that much`;
      emit({ type: 'notice', notice: { level: 'warn', text } });
    });
  }

  /** Runs the machine to the present, and delivers each message at its cycle. Returns messages for the main thread. */
  turn(nextMessage: () => ToMachine | undefined): FromMachine[] | undefined {
    this.unfinished = !this.catchUp(nextMessage, this.nowMs() + TURN_MS);
    if (!this.unfinished) this.pacer.runAhead();
    this.turnEnds.emit();
    return this.outbox.take();
  }

  /** Returns the time of the next turn, unless a message comes first. Post any output first, as this can be slow. */
  planWaking(): number {
    return this.unfinished ? this.nowMs() : this.pacer.planWaking();
  }

  private catchUp(nextMessage: () => ToMachine | undefined, deadlineMs: number): boolean {
    const { pacer } = this;
    for (let delivered = 0; ; delivered++) {
      this.early ??= nextMessage();
      const message = this.early;
      if (!message) break;
      if (delivered > 0 && this.nowMs() > deadlineMs) return false;
      if (!pacer.runTo(message.sentMs, deadlineMs, true) && deadlineMs < message.sentMs + MAX_MESSAGE_DELAY_MS)
        return false;
      this.early = undefined;
      pacer.disturb();
      this.runAhead.forget();
      if (message.type === 'call') start(this.call(message.id, message.name, message.parameters));
      else this.bridge.receive(message);
    }
    return pacer.runTo(this.nowMs(), deadlineMs);
  }

  private *call(id: number, name: string, parameters: unknown[]): Task {
    const commands = this.commands as unknown as Record<string, (...parameters: unknown[]) => unknown>;
    try {
      const returned = commands[name](...parameters);
      const value = isGeneratorObject(returned) ? yield* returned as Task<unknown> : returned;
      this.outbox.send({ type: 'return', id, value });
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.outbox.send({ type: 'return', id, error: error.message });
    }
  }
}
