/** Notes all that crosses an exported machine's boundary, with its cycle. It only looks, and costs nothing while it is shut. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Signal } from '../../../common/signal.js';
import { type Device, NO_DATA, type Peripheral, type Transfer } from '../../../descriptors/transfer.js';
import type { Machine } from '../machine.js';
import { type Cancel, start, type Task } from '../task.js';
import type { Drop, Grant, Notice } from './attachment.js';
import { type Entry, type Input, REVISION, type Output } from './entries.js';

/** A daemon may be killed at any moment. Its recording lacks at most this much in which nothing crossed. */
const IDLE_CYCLES = 1000 * CYCLES_PER_MS;
/** The same, after a diagnostic. Those may come without end. */
const DIAGNOSED_CYCLES = 20 * CYCLES_PER_MS;

/** Under this a host's transfer carries its request to the device. A copy that is made on the way keeps it. */
export const REQUEST = Symbol('request');
export type Traced<Request> = Transfer & { readonly [REQUEST]?: Request };

interface Request {
  readonly number: number;
  /** The data of its device's last reply. */
  replied?: Uint8Array;
}

export class Recorder {
  private tell: ((entry: Entry) => void) | undefined;
  /** Whether anything has reached the machine. Until then it is as any other with its settings. */
  private touched = false;
  private connections = 0;
  private requests = 0;
  private lastCycle = 0;
  /** By when there must be another entry. */
  private dueCycle = IDLE_CYCLES;

  constructor(
    private readonly machine: Machine,
    private readonly notices: Signal<Notice>,
    private readonly keepRemoteWakeup: boolean,
  ) {
    machine.edited.listen((edit) => this.input({ type: 'edit', edit }));
  }

  /** `flush` is given whenever the machine has run. */
  open(tell: (entry: Entry) => void, flush: Signal): Cancel {
    const { machine, keepRemoteWakeup } = this;
    if (this.touched) {
      const text = 'a recording must begin with a machine, so this one waits for the next m8hub ctl load';
      this.notices.emit({ level: 'warn', text });
      return () => {};
    }
    this.tell = tell;
    const { firmware, board } = machine;
    tell({ cycle: 0, type: 'start', firmware, board: board.wiring, keepRemoteWakeup, revision: REVISION });
    const owe = (cycle: number, graceCycles: number): void => {
      if (cycle > this.lastCycle) this.dueCycle = Math.min(this.dueCycle, this.lastCycle + graceCycles);
    };
    const stops = [
      machine.diagnostics.listen(({ cycle }) => owe(cycle, DIAGNOSED_CYCLES)),
      // A replay must reach the exported machine's own transfers too, or its capture would lack them.
      machine.bus.traffic.events.listen(({ cycle }) => owe(cycle, 0)),
      flush.listen(() => machine.chip.clock.now >= this.dueCycle && this.note({ type: 'time' })),
      () => (this.tell = undefined),
    ];
    return () => stops.forEach((stop) => stop());
  }

  /** To be called before the input takes effect. */
  input(input: Input): void {
    this.touched = true;
    if (!this.tell) return;
    const { settled, held } = this.machine.chip;
    this.note({ ...input, ...(!settled && { early: true }), ...(held && { held }) });
  }

  /** Follows a host's connection from its asking for a lane. */
  *attach(lane: number, drop: Drop, grant: (drop: Drop) => Task<Grant>): Task<Grant> {
    const connection = ++this.connections;
    this.input({ type: 'attach', connection, lane });
    if (!this.tell) return yield* grant(drop);
    const leave = (): void => this.input({ type: 'detach', connection });
    const granted = yield* watched(
      grant((reason) => (this.note({ type: 'dropped', connection, reason }), drop(reason))),
      leave,
    );
    this.note({ type: 'attached', connection, outcome: typeof granted === 'string' ? granted : 'granted' });
    if (typeof granted === 'string') return granted;
    return { ...granted, device: this.served(connection, granted.device), detach: () => (leave(), granted.detach()) };
  }

  /** Returns what to put on the port. */
  plug(port: number, peripheral: Peripheral | undefined): Peripheral | undefined {
    if (!peripheral) return void this.input({ type: 'unplug', port });
    const { speed, configurations } = peripheral;
    this.input({ type: 'plug', port, speed, configurations });
    if (!this.tell) return peripheral;
    const submit: Device['submit'] = ({ [REQUEST]: request, ...transfer }: Traced<Request>, done) => {
      let cancelled: true | undefined;
      const unlink = peripheral.submit(transfer, (result) => {
        if (request) request.replied = result.data;
        this.input({ type: 'reply', port, request: request?.number, cancelled, result });
        done(result);
      });
      return () => ((cancelled = true), unlink());
    };
    return { speed, configurations, submit, reset: () => peripheral.reset() };
  }

  private served(connection: number, device: Device): Device {
    return {
      submit: (transfer, done) => {
        const request: Request = { number: ++this.requests };
        this.input({ type: 'request', request: request.number, connection, transfer });
        const traced: Traced<Request> = { ...transfer, [REQUEST]: request };
        const unlink = device.submit(traced, (result) => {
          const relayed = result.data.length > 0 && result.data === request.replied;
          const answer = relayed ? { relayed, result: { ...result, data: NO_DATA } } : { result };
          this.note({ type: 'answer', request: request.number, ...answer });
          done(result);
        });
        return () => (this.input({ type: 'cancel', request: request.number }), unlink());
      },
    };
  }

  private note(entry: Input | Output | { type: 'time' }): void {
    this.lastCycle = this.machine.chip.clock.now;
    this.dueCycle = this.lastCycle + IDLE_CYCLES;
    this.tell?.({ cycle: this.lastCycle, ...entry });
  }
}

/** A task, with word of its being called off. */
function* watched<T>(task: Task<T>, calledOff: () => void): Task<T> {
  let value!: T;
  yield (wake) => {
    function* run(): Task {
      value = yield* task;
      wake();
    }
    const cancel = start(run());
    return () => (calledOff(), cancel());
  };
  return value;
}
