/** Records every input and output of an exported machine with its cycle. It costs nothing while it is closed. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Signal } from '../../../common/signal.js';
import { type Device, NO_DATA, type Peripheral, type Transfer } from '../../../descriptors/transfer.js';
import type { Machine } from '../machine.js';
import { type Cancel, start, type Task } from '../task.js';
import type { Drop, Grant, Notice } from './attachment.js';
import { type Entry, type Input, REVISION, type Output } from './entries.js';

/** An idle machine gets a `time` entry this often, which bounds what a recording lacks if the daemon is killed. */
const IDLE_CYCLES = 1000 * CYCLES_PER_MS;
/** The same bound after a diagnostic. It is not zero, because diagnostics may repeat endlessly. */
const DIAGNOSTIC_CYCLES = 20 * CYCLES_PER_MS;

/** The key that links a transfer to the host's request on its way to a device. It survives a copy by spread syntax. */
export const REQUEST = Symbol('request');
export type Traced<Request> = Transfer & { readonly [REQUEST]?: Request };

interface Request {
  readonly number: number;
  /** The data of the device's last reply to this request. */
  replied?: Uint8Array;
}

export class Recorder {
  private listener: ((entry: Entry) => void) | undefined;
  /** Whether the machine has had any input. Until then, its settings alone are enough to replay it. */
  private hadInput = false;
  private connections = 0;
  private requests = 0;
  private lastCycle = 0;
  /** The cycle by which the next entry must be written. */
  private dueCycle = IDLE_CYCLES;

  constructor(
    private readonly machine: Machine,
    private readonly notices: Signal<Notice>,
    private readonly keepRemoteWakeup: boolean,
  ) {
    machine.edited.listen((edit) => this.input({ type: 'edit', edit }));
  }

  /** Starts recording. `flush` must be emitted each time that the machine has run. */
  open(listener: (entry: Entry) => void, flush: Signal): Cancel {
    const { machine, keepRemoteWakeup } = this;
    if (this.hadInput) {
      const text = 'a recording must begin with a machine, so this one waits for the next m8hub ctl load';
      this.notices.emit({ level: 'warn', text });
      return () => {};
    }
    this.listener = listener;
    const { firmware, board } = machine;
    listener({ cycle: 0, type: 'start', firmware, board: board.wiring, keepRemoteWakeup, revision: REVISION });
    const requireEntry = (cycle: number, graceCycles: number): void => {
      if (cycle > this.lastCycle) this.dueCycle = Math.min(this.dueCycle, this.lastCycle + graceCycles);
    };
    const stops = [
      machine.diagnostics.listen(({ cycle }) => requireEntry(cycle, DIAGNOSTIC_CYCLES)),
      // A replay must reach the exported machine's own transfers too, or its capture would lack them.
      machine.bus.traffic.events.listen(({ cycle }) => requireEntry(cycle, 0)),
      flush.listen(() => {
        if (machine.chip.clock.now >= this.dueCycle) this.note({ type: 'time' });
      }),
      () => (this.listener = undefined),
    ];
    return () => stops.forEach((stop) => stop());
  }

  /** To be called before the input takes effect. */
  input(input: Input): void {
    this.hadInput = true;
    if (!this.listener) return;
    const { settled, held } = this.machine.chip;
    this.note({ ...input, ...(!settled && { early: true }), ...(held && { held }) });
  }

  /** Records a host's connection, from its request to attach until its end. */
  *attach(lane: number, drop: Drop, grant: (drop: Drop) => Task<Grant>): Task<Grant> {
    const connection = ++this.connections;
    this.input({ type: 'attach', connection, lane });
    if (!this.listener) return yield* grant(drop);
    const noteDetach = (): void => this.input({ type: 'detach', connection });
    const recordedDrop: Drop = (reason) => {
      this.note({ type: 'dropped', connection, reason });
      drop(reason);
    };
    const granted = yield* withCancelListener(grant(recordedDrop), noteDetach);
    this.note({ type: 'attached', connection, outcome: typeof granted === 'string' ? granted : 'granted' });
    if (typeof granted === 'string') return granted;
    const detach = (): void => {
      noteDetach();
      granted.detach();
    };
    return { ...granted, device: this.served(connection, granted.device), detach };
  }

  /** Records a plug or an unplug. Returns the device, wrapped so that its replies are recorded. */
  plug(port: number, peripheral: Peripheral | undefined): Peripheral | undefined {
    if (!peripheral) {
      this.input({ type: 'unplug', port });
      return undefined;
    }
    const { speed, configurations } = peripheral;
    this.input({ type: 'plug', port, speed, configurations });
    if (!this.listener) return peripheral;
    const submit: Device['submit'] = ({ [REQUEST]: request, ...transfer }: Traced<Request>, done) => {
      let cancelled: true | undefined;
      const unlink = peripheral.submit(transfer, (result) => {
        if (request) request.replied = result.data;
        this.input({ type: 'reply', port, request: request?.number, cancelled, result });
        done(result);
      });
      return () => {
        cancelled = true;
        unlink();
      };
    };
    return {
      speed,
      configurations,
      submit,
      reset: () => peripheral.reset(),
      notify: (event) => peripheral.notify?.(event),
    };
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
        return () => {
          this.input({ type: 'cancel', request: request.number });
          unlink();
        };
      },
    };
  }

  private note(entry: Input | Output | { type: 'time' }): void {
    this.lastCycle = this.machine.chip.clock.now;
    this.dueCycle = this.lastCycle + IDLE_CYCLES;
    this.listener?.({ cycle: this.lastCycle, ...entry });
  }
}

/** Runs a task, and calls `onCancel` if it is cancelled. */
function* withCancelListener<T>(task: Task<T>, onCancel: () => void): Task<T> {
  let value!: T;
  yield (wake) => {
    function* run(): Task {
      value = yield* task;
      wake();
    }
    const cancel = start(run());
    return () => {
      onCancel();
      cancel();
    };
  };
  return value;
}
