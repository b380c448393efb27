/**
 * Plays one machine of a recording. Each input is given at its recorded cycle, but only after the answers that came
 * before it. So unchanged firmware replays to the cycle. With other firmware, or in another release, the recorded host
 * waits for answers that are late.
 */
import { CYCLES_PER_MS, CYCLES_PER_US } from '../../../chip/clock.js';
import { Signal } from '../../../common/signal.js';
import { ENDED, NO_DATA, type Result, Status, submit, type Unlink } from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { UserError } from '../../../common/errors.js';
import { FRAME_CYCLES } from '../controller/bit-times.js';
import { EMBEDDED_PORT } from '../ports/port.js';
import { Sender } from '../probes/agent/sender.js';
import type { Attachment, Grant } from '../export/attachment.js';
import type { Entry, Input, Output, Start } from '../export/entries.js';
import { REQUEST, type Traced } from '../export/recorder.js';
import { ExportedMachine } from '../export/exported-machine.js';
import { type Cancel, start, type Task } from '../task.js';
import { type Asked, connectionDifference, type Difference, differenceOf } from './difference.js';
import { migrate } from './migration.js';
import { RecordedDevices } from './recorded-devices.js';

/** An answer may be this late, which is as long as Linux waits for a request. */
const TIMEOUT_CYCLES = 5000 * CYCLES_PER_MS;
/** How often the player checks for an answer that is late. */
const POLL_CYCLES = 125 * CYCLES_PER_US;
/** An answer this close to a cancel, or to the end of the recording, may come on either side of it. */
const RACE_CYCLES = { cancel: 2 * FRAME_CYCLES, end: 1000 * CYCLES_PER_MS };

/** An output of the machine, which may come before the player has reached the entry that records it. */
interface Given<Value> {
  readonly cycle: number;
  readonly value: Value;
}

interface Connection {
  readonly lane: number;
  withdraw?: Cancel;
  grant?: Given<Grant>;
  drop?: Given<string>;
}

interface Request extends Asked {
  unlink: Unlink;
  cancelledAt?: number;
  replied?: Uint8Array;
  answer?: Given<Result>;
}

/** Yields the cycles that the chip must be run to. */
type Script<T = void> = Generator<number, T, void>;

export class Player {
  readonly exported: ExportedMachine;
  readonly asked = new Signal<Asked>();
  /** How many answers have matched the recording, and whether each came in its recorded cycle. */
  answers = 0;
  exact = true;
  /** Whether it has reached the last entry, or a difference. */
  ended = false;
  difference: Difference | undefined;
  /** How far it is behind the recording. This is whole frames, so that each transfer keeps its place in a frame. */
  lateCycles = 0;
  /** Whether it is giving the machine an input, and so is not inside a run of the chip. */
  isGivingInput = false;
  private readonly connections = new Map<number, Connection>();
  private readonly requests = new Map<number, Request>();
  private readonly devices = new RecordedDevices();
  private readonly sender: Sender;
  private readonly script: Script<Difference | undefined>;
  private target = -1;

  /** `entries` follow `first`, and count their cycles from it. */
  constructor(
    first: Start,
    entries: Iterable<Entry>,
    private readonly otherFirmware?: Firmware,
  ) {
    const { firmware, board: wiring, keepRemoteWakeup } = first;
    this.exported = new ExportedMachine({ firmware: otherFirmware ?? firmware, wiring, keepRemoteWakeup });
    this.sender = new Sender(this.exported, () => {});
    this.script = this.play(first.revision === undefined ? migrate(this.exported.machine, entries) : entries);
  }

  get now(): number {
    return this.exported.machine.chip.clock.now;
  }

  /** Returns early at the end, and when a probe stops the chip. The run is the same however it is cut into slices. */
  runUntil(cycle: number): void {
    const { chip } = this.exported.machine;
    while (!this.ended) {
      if (this.target >= 0 && (!chip.runUntil(Math.min(this.target, cycle)) || this.target > cycle)) return;
      const step = this.script.next();
      if (step.done) [this.ended, this.difference] = [true, step.value];
      else this.target = step.value;
    }
  }

  private *play(entries: Iterable<Entry>): Script<Difference | undefined> {
    const { chip } = this.exported.machine;
    let lastCycle = 0;
    for (const entry of entries) {
      lastCycle = entry.cycle;
      if (entry.type === 'start' || entry.type === 'time' || entry.type === 'end') continue;
      if (entry.type === 'answer' || entry.type === 'attached' || entry.type === 'dropped') {
        const difference = yield* this.expect(entry);
        if (difference) return difference;
        continue;
      }
      const cycle = entry.cycle + this.lateCycles;
      if (!entry.early) yield cycle;
      else if (cycle > this.now) {
        yield cycle - 1;
        chip.approach(cycle);
      }
      const connection = entry.type === 'request' ? this.connectionOf(entry.connection) : undefined;
      if (connection?.drop) return this.unexpectedDrop(connection);
      chip.held = entry.held ?? false;
      this.isGivingInput = true;
      this.give(entry);
      this.isGivingInput = false;
      chip.held = false;
    }
    yield lastCycle + this.lateCycles;
    return this.extraOutput();
  }

  private give(input: Input): void {
    const { exported, devices } = this;
    switch (input.type) {
      case 'attach':
        return this.attach(input.connection, input.lane);
      case 'detach':
        return this.detach(input.connection);
      case 'request':
        return this.ask(input);
      case 'cancel': {
        const request = this.requests.get(input.request);
        if (request) request.cancelledAt ??= this.now;
        return request?.unlink();
      }
      case 'plug':
      case 'unplug':
        return exported.plug(input.port, input.type === 'plug' ? devices.device(input) : undefined);
      case 'reply': {
        const request = this.requests.get(input.request ?? 0);
        if (request) request.replied = input.result.data;
        return devices.reply(input, request !== undefined || input.request === undefined);
      }
      case 'fault':
        return unlessRefused(() => exported.inject(input.fault));
      case 'power-cycle':
        return exported.powerCycle();
      case 'edit':
        // A debugger's edit is left out with other firmware, to which its addresses mean something else.
        return this.otherFirmware ? undefined : exported.machine.edit(input.edit);
      case 'send': {
        const transfer = { ...input.transfer, data: input.transfer.data && [...input.transfer.data] };
        return unlessRefused(() => this.sender.send({ order: 'send', name: '', ...input, transfer }));
      }
      case 'unsend':
        return this.sender.leave();
    }
  }

  private attach(number: number, lane: number): void {
    const connection: Connection = { lane };
    const granting = this.exported.attach(lane, (reason) => (connection.drop = this.given(reason)));
    const note = (grant: Grant): void => {
      connection.grant = this.given(grant);
    };
    this.connections.set(number, connection);
    connection.withdraw = start(
      (function* (): Task {
        note(yield* granting);
      })(),
    );
  }

  private detach(number: number): void {
    const connection = this.connections.get(number);
    this.connections.delete(number);
    if (connection?.grant) attachmentOf(connection)?.detach();
    else connection?.withdraw?.();
  }

  private ask({ request: number, connection: of, transfer }: Extract<Input, { type: 'request' }>): void {
    const connection = this.connectionOf(of);
    const { device } =
      attachmentOf(connection) ?? inconsistent(`request ${number} comes before its connection is granted`);
    const request: Request = { request: number, lane: connection.lane, transfer, cycle: this.now, unlink: ENDED };
    this.requests.set(number, request);
    this.asked.emit(request);
    const traced: Traced<number> = { ...transfer, [REQUEST]: number };
    request.unlink = submit(device, traced, (result) => (request.answer = this.given(result)));
  }

  private *expect(output: Output & Entry): Script<Difference | undefined> {
    if (output.type === 'answer') return yield* this.expectAnswer(output);
    const connection = this.connectionOf(output.connection);
    if (output.type === 'dropped') {
      const reason = yield* this.await(output.cycle, () => connection.drop);
      this.connections.delete(output.connection);
      return reason ? undefined : connectionDifference(connection.lane, this.now, { closed: output.reason }, 'open');
    }
    const { value } = (yield* this.await(output.cycle, () => connection.grant)) ?? {};
    const outcome = typeof value === 'object' ? 'granted' : value;
    if (outcome !== 'granted') this.connections.delete(output.connection);
    if (outcome === output.outcome) return undefined;
    return connectionDifference(connection.lane, this.now, output.outcome, outcome ?? 'waiting');
  }

  private *expectAnswer(entry: Extract<Entry, { type: 'answer' }>): Script<Difference | undefined> {
    const number = entry.request;
    const request = this.requests.get(number) ?? inconsistent(`request ${number} is answered, but was not made`);
    const recorded = entry.relayed ? { ...entry.result, data: request.replied ?? NO_DATA } : entry.result;
    const { cycle = this.now, value } = (yield* this.await(entry.cycle, () => request.answer, request)) ?? {};
    this.requests.delete(number);
    this.devices.forget(number);
    const difference = differenceOf(request, cycle, recorded, value);
    const raced =
      Math.abs(cycle - (request.cancelledAt ?? Infinity)) <= RACE_CYCLES.cancel &&
      [recorded, value].some((result) => result?.status === Status.Unlinked);
    if (difference && !raced) return difference;
    this.exact &&= !difference;
    this.answers++;
    return undefined;
  }

  /** Waits for an output that the recording has at `cycle`. If that is late, all that follows is delayed. */
  private *await<Value>(
    cycle: number,
    look: () => Given<Value> | undefined,
    request?: Request,
  ): Script<Given<Value> | undefined> {
    const due = cycle + this.lateCycles;
    if (!look()) yield due;
    let putOff = 0;
    for (const limit = this.now + TIMEOUT_CYCLES; !look() && this.now < limit;) {
      if (request) this.devices.endIfCancelled(request.request);
      for (; putOff <= this.now - due; putOff += FRAME_CYCLES) this.putOffPolls(FRAME_CYCLES, request);
      if (!look()) yield this.now + POLL_CYCLES;
    }
    const given = look();
    const lateCycles = FRAME_CYCLES * Math.max(0, Math.floor(((given?.cycle ?? due) - due) / FRAME_CYCLES));
    if (lateCycles !== putOff) this.putOffPolls(lateCycles - putOff, request);
    this.lateCycles += lateCycles;
    this.exact &&= given?.cycle === cycle;
    return given;
  }

  /** Delays the host's polls too. Otherwise an extra poll might see a change that no recorded poll saw. */
  private putOffPolls(cycles: number, late: Request | undefined): void {
    const { device, embedded } = this.exported.machine;
    device.putOffPolls(cycles, late?.lane === 0 ? late.transfer.endpoint : undefined);
    embedded.putOffPolls(cycles, late?.lane === EMBEDDED_PORT ? late.transfer.endpoint : undefined);
  }

  /** Finds an output of the machine that the recording does not have. */
  private extraOutput(): Difference | undefined {
    const isWellBeforeEnd = (given?: Given<unknown>): boolean =>
      this.now - (given?.cycle ?? Infinity) > RACE_CYCLES.end;
    const connection = [...this.connections.values()].find(({ drop }) => isWellBeforeEnd(drop));
    if (connection) return this.unexpectedDrop(connection);
    const request = [...this.requests.values()].find(({ answer }) => isWellBeforeEnd(answer));
    return request?.answer && differenceOf(request, request.answer.cycle, undefined, request.answer.value);
  }

  private unexpectedDrop({ lane, drop }: Connection): Difference {
    return connectionDifference(lane, drop!.cycle, 'open', { closed: drop!.value });
  }

  private given<Value>(value: Value): Given<Value> {
    return { cycle: this.now, value };
  }

  private connectionOf(number: number): Connection {
    return this.connections.get(number) ?? inconsistent(`connection ${number} is used, but is not open`);
  }
}

/** The recording's entries contradict each other. */
export class InconsistentError extends Error {}

function inconsistent(cause: string): never {
  throw new InconsistentError(cause);
}

function attachmentOf({ grant }: Connection): Attachment | undefined {
  return typeof grant?.value === 'object' ? grant.value : undefined;
}

/** An order is recorded even if the exported machine refuses it. */
function unlessRefused(order: () => void): void {
  try {
    order();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
}
