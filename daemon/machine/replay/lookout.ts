/**
 * Finds out which tapes would have a hit, without making them. It runs a machine of its own under an agent, and spares
 * that what can hit nothing: the repeats of an idle loop, and with only requests and diagnostics to catch, all between.
 */
import type { Probe } from '../../../chip/chip.js';
import { runIdleLap } from '../../../chip/idle-loop.js';
import { Agent } from '../probes/agent/agent.js';
import type { Trap } from '../probes/agent/protocol.js';
import type { Player } from './player.js';
import { lastCycleOf } from './tape.js';

export function needsEveryStep(traps: readonly Trap[]): boolean {
  return traps.some(({ on }) => on === 'address' || on === 'data');
}

export class Lookout {
  /** That of the next tape. */
  index = 0;
  private agent: Agent | undefined;
  private traps: readonly Trap[] = [];
  private probe: Probe | undefined;
  private hit = false;
  /** A stop on a request or a diagnostic comes by the end of the tape after it. */
  private alertUntil = -1;

  constructor(readonly player: Player) {
    const { chip, diagnostics } = player.exported.machine;
    const alert = (): void => {
      this.alertUntil = this.index + 1;
      chip.probe = this.probe;
    };
    diagnostics.listen(alert);
    chip.sie.setups.listen(alert);
  }

  skip(): void {
    this.agent?.leave();
    this.agent = this.probe = undefined;
    this.player.runUntil(lastCycleOf(this.index++));
  }

  /** Whether any of these hits in the next tape, or did so at the very end of the last. Each hit counts. */
  scan(traps: readonly Trap[]): boolean {
    const { player } = this;
    if (!this.agent || traps !== this.traps) this.watch(traps);
    player.exported.machine.chip.probe =
      needsEveryStep(traps) || this.index <= this.alertUntil ? this.probe : undefined;
    this.hit = false;
    player.runUntil(lastCycleOf(this.index));
    this.index++;
    return this.hit;
  }

  private watch(traps: readonly Trap[]): void {
    const { machine } = this.player.exported;
    const { chip } = machine;
    const { cpu, clock } = chip;
    this.agent?.leave();
    const agent = new Agent(machine, () => ((this.hit = true), agent.obey({ order: 'go' })));
    agent.obey({ order: 'traps', traps: traps.map((trap) => ({ ...trap, fromHit: undefined, log: undefined })) });
    const look = chip.probe!;
    const follow = (): void => {
      clock.now = cpu.cycle;
      while (look());
    };
    // The timer is the one thing that differs from lap to lap.
    const lapsAreAlike = !traps.some(({ on, condition }) => on !== 'request' && condition?.includes('io'));
    let lastPc = 0;
    this.probe = () => {
      if (lapsAreAlike && cpu.pc <= lastPc && !cpu.interruptIsNext && runIdleLap(cpu, clock.horizon, follow) > 0) {
        follow();
        chip.idle();
      }
      lastPc = cpu.pc;
      follow();
      return false;
    };
    [this.agent, this.traps] = [agent, traps];
  }
}
