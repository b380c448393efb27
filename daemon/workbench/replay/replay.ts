/** Plays a recording from end to end, as fast as it goes, and says whether every answer is the same. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { printable, splitLines } from '../../../common/text.js';
import { messageOf, UserError } from '../../../common/errors.js';
import { describeDiagnostic } from '../../machine/diagnostic.js';
import type { Machine } from '../../machine/machine.js';
import type { Difference } from '../../machine/replay/difference.js';
import { type Player, InconsistentError } from '../../machine/replay/player.js';
import { Pcapng } from '../../service/capture/pcapng.js';
import { APPLICATION, checkOutputs } from '../../service/capture/hub-outputs.js';
import { Vcd } from '../../service/capture/vcd.js';
import { placeOf } from '../check/findings.js';
import { locateDifference } from './locate-difference.js';
import { Throttle } from '../../machine/throttle.js';
import { ReplayOutput } from './replay-output.js';
import { haveSameImage, type Part, type Recording, showSeconds } from './recording.js';
import type { ReplayDifference, ReplayOptions, ReplayReport } from './report.js';

/** After each slice, the replay waits until its capture and its trace have been written. */
const SLICE_CYCLES = 250 * CYCLES_PER_MS;
const MAX_DIAGNOSTICS = 20;

export class Replay {
  private readonly parts: readonly Part[];
  private readonly outputs: ReplayOutput[] = [];
  private readonly diagnostics: string[] = [];
  private readonly throttle = new Throttle(MAX_DIAGNOSTICS);
  private readonly warnings: string[] = [];
  private readonly played = { exact: true, machines: 0, answers: 0, cycles: 0, lateCycles: 0 };

  /** Throws if the path of the capture or the trace cannot be used. */
  constructor(
    private readonly recording: Recording,
    private readonly options: ReplayOptions,
    /** It is called with the share that has been played, from 0 to 1. */
    private readonly progress?: (share: number) => void,
  ) {
    const { machine, capture, trace } = options;
    const { hub } = recording.header;
    this.parts = machine === undefined ? recording.parts : [recording.part(machine)];
    checkOutputs([{ capture, trace }]);
    if (capture !== undefined) this.outputs.push(new ReplayOutput('transfers', capture, new Pcapng(hub, APPLICATION)));
    if (trace !== undefined) this.outputs.push(new ReplayOutput('wires', trace, new Vcd(hub, APPLICATION)));
    if (recording.warning) this.warnings.push(recording.warning);
  }

  async run(): Promise<ReplayReport> {
    const { recording, outputs, warnings } = this;
    let difference: ReplayDifference | undefined;
    try {
      for (const output of outputs) await output.open();
      for (const part of this.parts) difference ??= await this.play(part);
    } catch (error) {
      throw recording.userErrorFor(error);
    } finally {
      for (const output of outputs) output.close();
    }
    const { exact, machines, answers, cycles } = this.played;
    const verdict = { passed: !difference, exact: exact && !difference, ...(difference && { difference }) };
    return {
      recording: recording.path,
      ...verdict,
      machines,
      answers,
      ms: cycles / CYCLES_PER_MS,
      diagnostics: this.diagnostics,
      warnings,
    };
  }

  private async play(part: Part): Promise<ReplayDifference | undefined> {
    const { outputs, played } = this;
    const player = this.recording.player(part, this.options.firmware);
    const originCycle = part.originCycle + played.lateCycles;
    const allCycles = this.parts.reduce((sum, { cycles }) => sum + cycles, 1);
    for (const output of outputs) output.watch(player.exported, originCycle);
    this.watch(player.exported.machine, part, originCycle);
    for (let goesOn = true; goesOn;) {
      goesOn = this.playSlice(player, part);
      await Promise.all([nextTurn(), ...outputs.map((output) => output.write())]);
      this.progress?.(Math.min(1, (played.cycles + player.now) / allCycles));
    }
    played.exact &&= player.exact;
    played.machines++;
    played.answers += player.answers;
    played.cycles += player.now;
    played.lateCycles += player.lateCycles;
    return player.difference && this.explain(player.difference, part, originCycle);
  }

  /** Returns whether there is more to play. A machine that crashed at the end of its recording may do so again. */
  private playSlice(player: Player, { number, cycles }: Part): boolean {
    try {
      player.runUntil(player.now + SLICE_CYCLES);
      return !player.ended;
    } catch (error) {
      if (error instanceof UserError || error instanceof InconsistentError) throw error;
      const report = `machine ${number} crashed after ${showSeconds(player.now)}, for a bug in m8hub: ${messageOf(error)}`;
      if (player.now < cycles) throw new UserError(printable(report), { cause: error });
      this.warnings.push(printable(report));
      return false;
    }
  }

  private watch({ chip, firmware, diagnostics }: Machine, { number }: Part, originCycle: number): void {
    const { coverage } = this.options;
    if (coverage && haveSameImage(coverage.firmware, firmware)) coverage.probe(chip);
    else if (coverage) this.warnings.push(`machine ${number} has other firmware, and is left out of the coverage`);
    diagnostics.listen((diagnostic) => {
      if (this.throttle.admit('all', `${diagnostic.kind} ${diagnostic.address}`) === undefined) return;
      const when = showSeconds(originCycle + diagnostic.cycle);
      this.diagnostics.push(`at ${when}: ${describeDiagnostic(diagnostic, firmware)}`);
    });
  }

  private explain(difference: Difference, part: Part, originCycle: number): ReplayDifference {
    const player = this.recording.player(part, this.options.firmware);
    const { firmware } = player.exported.machine;
    const { address, clue } = locateDifference(player, difference);
    const place = placeOf(firmware, address);
    const text = firmware.sources?.get(place.file ?? '');
    const source =
      text &&
      splitLines(text)
        .at(place.line! - 1)
        ?.trim()
        .replace(/\s+/g, ' ');
    const { cycle, asked, subject, recorded, replayed } = difference;
    const when = { machine: part.number, ...(asked && { request: asked.request }) };
    const ms = (originCycle + cycle) / CYCLES_PER_MS;
    return { ...when, ms, subject, recorded, replayed, place, clue, ...(source && { source }) };
  }
}
