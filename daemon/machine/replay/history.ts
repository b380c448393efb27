/**
 * Gives the chip's state at any moment of one recorded machine. A machine holds generators and cannot be copied, but
 * its chip can. So one forward pass of the player logs the chip's inputs and saves checkpoints, and a bare chip runs on
 * from the nearest checkpoint. The pass goes only as far as it has been asked to.
 */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { StateKeeper } from '../../../chip/state.js';
import { parseSetup, type Setup } from '../../../descriptors/setup.js';
import { BareChip, type Checkpoint } from './bare-chip.js';
import type { Difference } from './difference.js';
import { InputLog } from './input-log.js';
import type { Player } from './player.js';

/** A long job. It yields now and then, so that its caller can do other things or abandon it. */
export type Work<T = void> = Generator<void, T, void>;

/** The player runs this long at a time. It is also the shortest time between two checkpoints. */
const SLICE_CYCLES = 100 * CYCLES_PER_MS;
/** The log is complete for at least this long after any cycle that has been covered. */
export const LOOK_AHEAD_CYCLES = 2 * CYCLES_PER_MS;

export interface HistoryLimits {
  /** Beyond this number, every other checkpoint is dropped, and new ones come half as often. */
  readonly checkpoints: number;
  /** Beyond this size, the older half of the log is dropped. To go back there takes a new pass from power-on. */
  readonly logBytes: number;
}

const LIMITS: HistoryLimits = { checkpoints: 8192, logBytes: 128 * 2 ** 20 };

interface PassCheckpoint extends Checkpoint {
  /** The last cycle that the chip has run, which is -1 at power-on. */
  readonly cycle: number;
  /** The log's `bytes` at that moment. */
  readonly logBytes: number;
}

class ForwardPass {
  readonly log: InputLog;
  /** The oldest is first. The log has every entry since that one. */
  checkpoints: PassCheckpoint[] = [];
  lastRequest = 0;
  private readonly keeper: StateKeeper;
  private intervalCycles = SLICE_CYCLES;
  private lastSetup: Setup | undefined;

  constructor(
    readonly player: Player,
    private readonly limits: HistoryLimits,
  ) {
    const { chip } = player.exported.machine;
    this.keeper = new StateKeeper(chip);
    this.log = new InputLog(player, this.keeper);
    chip.sie.setups.listen(({ data }) => (this.lastSetup = parseSetup(data)));
    player.asked.listen(({ request }) => (this.lastRequest = request));
    this.addCheckpoint(-1);
  }

  advance(): void {
    const { player, log, limits } = this;
    player.runUntil(player.now + SLICE_CYCLES);
    log.endRun();
    const last = this.checkpoints.at(-1)!;
    // The log is dropped from one checkpoint to another, so a busy stretch needs them close together.
    const isDue = player.now - last.cycle >= this.intervalCycles || log.bytes - last.logBytes > limits.logBytes / 64;
    if (!isDue) return;
    this.addCheckpoint(player.now);
    if (this.checkpoints.length > limits.checkpoints) {
      this.checkpoints = this.checkpoints.filter((_, index) => index % 2 === 0);
      this.intervalCycles *= 2;
    }
    if (log.bytes - this.checkpoints[0].logBytes > limits.logBytes) this.dropOlderHalf();
  }

  private addCheckpoint(cycle: number): void {
    const { keeper, log, lastSetup } = this;
    const cursor = { index: log.length, repeats: 0, outputs: log.outputs, lastSetup };
    this.checkpoints.push({ state: keeper.save(), cursor, cycle, logBytes: log.bytes });
  }

  /** The last three checkpoints always stay, since the cycle that is being covered may lie two slices back. */
  private dropOlderHalf(): void {
    const { checkpoints, log, limits } = this;
    const tooOld = checkpoints.filter(({ logBytes }) => log.bytes - logBytes > limits.logBytes / 2).length;
    checkpoints.splice(0, Math.min(tooOld, checkpoints.length - 3));
    log.dropBefore(checkpoints[0].cursor.index);
  }
}

export class History {
  private pass: ForwardPass;
  private readonly scratch: BareChip;

  constructor(
    private readonly newPlayer: () => Player,
    private readonly limits = LIMITS,
  ) {
    this.pass = new ForwardPass(newPlayer(), limits);
    this.scratch = this.newChip();
  }

  /** The cycle in which the replay ends. It is Infinity until the pass has got there. */
  get endCycle(): number {
    const { ended, now } = this.pass.player;
    return ended ? now : Infinity;
  }

  /** The last cycle for which the log is complete. */
  get lastLoggedCycle(): number {
    const { ended, now } = this.pass.player;
    return ended ? now : now - 1;
  }

  /** What ended the replay, if the recording goes on. */
  get difference(): Difference | undefined {
    return this.pass.player.difference;
  }

  /** Makes a chip that takes its inputs from this history, once it has loaded a checkpoint. */
  newChip(): BareChip {
    return new BareChip(this.pass.player.exported.machine, (index) => this.pass.log.at(index));
  }

  /** Makes sure that there is a checkpoint no later than `cycle`, and a log from there to a little after `cycle`. */
  *cover(cycle: number): Work {
    if (cycle < this.pass.checkpoints[0].cycle) this.restart();
    while (!this.pass.player.ended && this.pass.player.now <= cycle + LOOK_AHEAD_CYCLES) {
      this.pass.advance();
      yield;
    }
  }

  /** The last checkpoint that is no later than `cycle`, which must have been covered. */
  checkpointAt(cycle: number): PassCheckpoint {
    const { checkpoints } = this.pass;
    let low = 0;
    for (let high = checkpoints.length - 1; low < high;) {
      const middle = Math.ceil((low + high) / 2);
      if (checkpoints[middle].cycle <= cycle) low = middle;
      else high = middle - 1;
    }
    return checkpoints[low];
  }

  /** The chip when `cycle` is over, or at the end if that comes first. For cycle -1, it is the chip at power-on. */
  *afterCycle(cycle: number): Work<Checkpoint> {
    yield* this.runScratchTo(cycle);
    return this.scratch.save();
  }

  /** The chip before the CPU's first step from `cycle` on. If the CPU is stopped, it is the chip after that cycle. */
  *beforeStep(cycle: number): Work<Checkpoint> {
    const { scratch } = this;
    yield* this.runScratchTo(cycle - 1);
    scratch.chip.probe = () => true;
    for (let next = cycle; next <= this.endCycle; next++) {
      if (!scratch.runUntil(next) || !scratch.chip.cpu.running) break;
    }
    scratch.chip.probe = undefined;
    return scratch.save();
  }

  /** When the host made a request, and what it asked. It is undefined if the replay ends before that. */
  *findRequest(number: number): Work<{ cycle: number; text: string } | undefined> {
    const { log, lastRequest, checkpoints } = this.pass;
    const mayHaveBeenDropped = number <= lastRequest && checkpoints[0].cursor.index > 0;
    if (mayHaveBeenDropped && !log.findRequest(number)) this.restart();
    while (!this.pass.player.ended && this.pass.lastRequest < number) {
      this.pass.advance();
      yield;
    }
    return this.pass.log.findRequest(number);
  }

  private *runScratchTo(cycle: number): Work {
    yield* this.cover(cycle);
    this.scratch.load(this.checkpointAt(cycle));
    if (cycle >= 0) this.scratch.runUntil(Math.min(cycle, this.endCycle));
  }

  /** The new pass logs the same entries under the same indexes, so a bare chip keeps its place. */
  private restart(): void {
    this.pass = new ForwardPass(this.newPlayer(), this.limits);
  }
}
