/** One machine of a recording as a debuggee, which can run backwards as well as forwards. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Signal } from '../../../common/signal.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { printable } from '../../../common/text.js';
import { messageOf, UserError } from '../../../common/errors.js';
import type { DebuggeeEvent, Order, Snapshot, Stop } from '../../machine/probes/agent/protocol.js';
import { UNCHANGEABLE } from '../../machine/replay/bare-chip.js';
import { History, type Work } from '../../machine/replay/history.js';
import type { LineOf } from '../../machine/replay/search.js';
import { type Arrival, Timeline } from '../../machine/replay/timeline.js';
import type { Debuggee } from '../../service/control/debuggee.js';
import { type Part, type Recording, showSeconds } from '../replay/recording.js';

/** A long move lets the event loop run this often, so that the editor's requests are read. */
const TURN_MS = 10;

export class RecordingDebuggee implements Debuggee {
  readonly events = new Signal<DebuggeeEvent>();
  readonly firmware: Firmware;
  /** Recorded firmware has no folder. Its sources are in the recording, and no file that it names is read. */
  readonly folder: string | undefined;
  private readonly timeline: Timeline;
  /** The move that is under way. */
  private moving: { readonly work: Work<Arrival>; readonly forwards: boolean } | undefined;

  /** Closing the debuggee closes the recording too. */
  constructor(
    private readonly recording: Recording,
    private readonly part: Part,
    firmware?: Firmware,
  ) {
    this.firmware = firmware ?? recording.startOf(part).firmware;
    this.folder = firmware && process.cwd();
    const log = (event: DebuggeeEvent): void => this.events.emit(event);
    this.timeline = new Timeline(new History(() => recording.player(part, firmware)), log);
  }

  /** The present time, as the recording's capture counts it. */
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

  /** Goes back by an instruction, or with `lineOf`, by a line. */
  stepBack(lineOf?: LineOf): void {
    this.move(() => this.timeline.stepBack(lineOf));
  }

  /** `cycle` counts from the start of the recording, not of this machine. */
  goToCycle(cycle: number): void {
    const within = cycle - this.part.originCycle;
    this.move(() => (within > 0 ? this.timeline.toCycle(within) : this.timeline.toStart()));
  }

  goToRequest(number: number): void {
    const { timeline, part } = this;
    if (number < 1 || number > part.requests) throw new UserError(`there is no request ${number} in ${this.extent}`);
    this.move(function* () {
      const request = yield* timeline.history.findRequest(number);
      const arrival = yield* timeline.toCycle(request?.cycle ?? Infinity);
      return request ? { reason: 'goto', breakpoints: [], text: request.text } : arrival;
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
      case 'breakpoints':
        timeline.setBreakpoints(order.breakpoints);
        break;
      case 'go':
        if (!moving?.forwards) this.move(() => timeline.forwards({ order: 'go' }), true);
        break;
      case 'step':
        this.move(() => timeline.forwards(order), true);
        break;
      case 'pause':
        if (moving?.forwards) timeline.pause();
        else if (moving)
          this.arrive({
            reason: 'pause',
            breakpoints: [],
            text: 'the move was cancelled; the chip is where it was before',
          });
        break;
      case 'restart':
        this.goToCycle(0);
        break;
      default:
        throw new UserError(UNCHANGEABLE);
    }
    return undefined;
  }

  private move(begin: () => Work<Arrival>, forwards = false): void {
    if (this.moving) throw new UserError('the recording is being played; pause it first');
    this.moving = { work: begin(), forwards };
    void this.drive(this.moving);
  }

  private async drive(moving: NonNullable<RecordingDebuggee['moving']>): Promise<void> {
    try {
      for (await nextTurn(); this.moving === moving; await nextTurn()) {
        for (const endMs = performance.now() + TURN_MS; performance.now() < endMs;) {
          const step = moving.work.next();
          if (step.done) return this.arrive(step.value);
        }
      }
    } catch (error) {
      this.events.emit({ event: 'ended', reason: messageOf(this.recording.userErrorFor(error)) });
    }
  }

  private arrive(arrival: Arrival): void {
    this.moving = undefined;
    const stop: Stop =
      typeof arrival === 'string' ? { reason: 'goto', breakpoints: [], text: this.describeEnd(arrival) } : arrival;
    const text = stop.reason === 'step' ? undefined : [this.time, stop.text].filter(Boolean).join(': ');
    this.events.emit({ event: 'stopped', ...stop, text: text && printable(text) });
  }

  private describeEnd(which: 'start' | 'end'): string {
    const { difference } = this.timeline.history;
    if (which === 'start' || !difference) return `the ${which} of the recording`;
    const { subject, recorded, replayed } = difference;
    return `the replay differs here, and ends: ${subject}; recorded: ${recorded}; replayed: ${replayed}`;
  }
}
