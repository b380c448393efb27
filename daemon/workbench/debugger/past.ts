/** One machine of a recording as a debuggee, which can go back as well as on. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Signal } from '../../../common/signal.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { printable } from '../../../common/text.js';
import { messageOf, UserError } from '../../../common/errors.js';
import type { DebuggeeEvent, Order, Snapshot, Stop } from '../../machine/probes/agent/protocol.js';
import { UNCHANGEABLE } from '../../machine/replay/deck.js';
import { describeAsked } from '../../machine/replay/difference.js';
import type { Work } from '../../machine/replay/tapes.js';
import { type Arrival, Timeline } from '../../machine/replay/timeline.js';
import type { Debuggee } from '../../service/control/debuggee.js';
import { type Part, type Recording, showSeconds } from '../replay/recording.js';

/** The editor is heard after so much work. */
const TURN_MS = 10;

export class Past implements Debuggee {
  readonly events = new Signal<DebuggeeEvent>();
  readonly firmware: Firmware;
  /** Recorded firmware has none: its sources are in the recording, and no file that it names is read. */
  readonly folder: string | undefined;
  private readonly timeline: Timeline;
  /** What moves it, until it stops. */
  private moving: { readonly work: Work<Arrival>; readonly forwards: boolean } | undefined;

  /** It closes the recording at its own end. */
  constructor(
    private readonly recording: Recording,
    private readonly part: Part,
    firmware?: Firmware,
  ) {
    this.firmware = firmware ?? recording.startOf(part).firmware;
    this.folder = firmware && process.cwd();
    const log = (event: DebuggeeEvent): void => this.events.emit(event);
    this.timeline = new Timeline(() => recording.player(part, firmware), part.cycles, log);
  }

  /** The present, in the time of the recording's capture. */
  get time(): string {
    return showSeconds(this.part.originCycle + this.timeline.cycle);
  }

  get extent(): string {
    const { number, originCycle, cycles, requests } = this.part;
    const which = `machine ${number} of ${this.recording.parts.length}`;
    return `${which}, from ${showSeconds(originCycle)} to ${showSeconds(originCycle + cycles)}, with ${requests} requests`;
  }

  order(order: Order): Promise<Snapshot | undefined> {
    return new Promise((resolve) => resolve(this.obey(order)));
  }

  reverse(): void {
    this.move(() => this.timeline.backwards());
  }

  /** By an instruction, or with `lineOf`, by a line. */
  stepBack(lineOf?: (address: number) => ReadonlySet<number>): void {
    this.move(() => this.timeline.stepBack(lineOf));
  }

  /** Takes a cycle of the recording's time. */
  goToCycle(cycle: number): void {
    const within = cycle - this.part.originCycle;
    this.move(() => (within > 0 ? this.timeline.toCycle(within) : this.timeline.toStart()));
  }

  goToRequest(number: number): void {
    const { timeline, part } = this;
    if (number < 1 || number > part.requests) throw new UserError(`there is no request ${number} in ${this.extent}`);
    this.move(function* () {
      const asked = yield* timeline.find(number);
      const arrival = yield* timeline.toCycle(asked?.cycle ?? Infinity);
      return asked ? { reason: 'goto', traps: [], text: describeAsked(asked) } : arrival;
    });
  }

  close(): void {
    this.moving = undefined;
    this.recording.close();
  }

  private obey(order: Order): Snapshot | undefined {
    const { timeline, moving } = this;
    switch (order.order) {
      case 'look':
        return timeline.look();
      case 'traps':
        return void timeline.setTraps(order.traps);
      case 'go':
        return moving?.forwards ? undefined : void this.move(() => timeline.forwards({ order: 'go' }), true);
      case 'step':
        return void this.move(() => timeline.forwards(order), true);
      case 'pause':
        if (moving?.forwards) timeline.pausing = true;
        else if (moving) this.arrive({ reason: 'pause', traps: [], text: 'given up; this is where it was' });
        return undefined;
      case 'restart':
        return void this.goToCycle(0);
      default:
        throw new UserError(UNCHANGEABLE);
    }
  }

  private move(begin: () => Work<Arrival>, forwards = false): void {
    if (this.moving) throw new UserError('the recording is being played; pause it first');
    void this.drive((this.moving = { work: begin(), forwards }));
  }

  private async drive(moving: NonNullable<Past['moving']>): Promise<void> {
    try {
      for (await nextTurn(); this.moving === moving; await nextTurn()) {
        for (const endMs = performance.now() + TURN_MS; performance.now() < endMs;) {
          const step = moving.work.next();
          if (step.done) return this.arrive(step.value);
        }
      }
    } catch (error) {
      this.events.emit({ event: 'ended', reason: messageOf(this.recording.blame(error)) });
    }
  }

  private arrive(arrival: Arrival): void {
    this.moving = undefined;
    const stop: Stop = typeof arrival === 'string' ? { reason: 'goto', traps: [], text: this.edge(arrival) } : arrival;
    const text = stop.reason === 'step' ? undefined : [this.time, stop.text].filter(Boolean).join(': ');
    this.events.emit({ event: 'stopped', ...stop, text: text && printable(text) });
  }

  private edge(which: 'start' | 'end'): string {
    const { difference } = this.timeline.tapes;
    if (which === 'start' || !difference) return `the ${which} of the recording`;
    const { subject, recorded, replayed } = difference;
    return `the replay differs here, and ends: ${subject}; recorded: ${recorded}; replayed: ${replayed}`;
  }
}
