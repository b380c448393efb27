/**
 * Lets a bare chip run at nearly full speed under an agent, by showing the agent only the steps that could hit a
 * breakpoint. A live chip cannot do this, since a diagnostic must stop it right after the instruction that caused it.
 * A bare chip has each diagnostic in its log, and so ends its run there anyway.
 */
import type { Chip, Probe } from '../../../chip/chip.js';
import { runIdleLap } from '../../../chip/idle-loop.js';
import { BY_OPCODE, PROM_SIZE } from '../../../chip/opcodes.js';
import type { Agent } from '../probes/agent/agent.js';

const PUSHES = BY_OPCODE.map((instruction) => instruction?.mnemonic === 'PUSH' || instruction?.mnemonic === 'CALL');

/**
 * The probe is good until the agent's breakpoints change. If it is known which bytes of RAM the stacks will use, and
 * none of those is watched, then it passes over the instructions that push as well.
 */
export function fastProbe(chip: Chip, agent: Agent, usedByStacks?: Uint8Array): Probe {
  const { cpu, clock } = chip;
  const { breakpoints } = agent;
  const watchesStack =
    !usedByStacks ||
    breakpoints.all.some((one) => one.on === 'data' && one.space === 'ram' && usedByStacks[one.address]);
  const mayHit = breakpoints.mayHit.map((may, address) =>
    !watchesStack && PUSHES[cpu.prom[address]] ? Number(breakpoints.at(address).length > 0) : may,
  );
  const marked = cpu.markedCode(mayHit);
  // The timer's register is the one thing that differs between the laps of an idle loop.
  const lapsAreAlike = !breakpoints.all.some(({ condition }) => condition?.includes('io'));
  let stops = false;

  function showStep(): boolean {
    clock.now = cpu.cycle;
    stops = agent.beforeStep();
    return stops;
  }

  /** If one lap of an idle loop hits nothing, then its repeats hit nothing either. */
  function skipIdleLoop(): void {
    const { hitCount } = breakpoints;
    const isIdle = runIdleLap(cpu, clock.horizon, showStep) > 0;
    if (isIdle && breakpoints.hitCount === hitCount && !agent.needsNextStep && !cpu.interruptIsNext) chip.idle();
  }

  return () => {
    stops = false;
    if (mayHit[cpu.pc % PROM_SIZE] && lapsAreAlike && !agent.needsNextStep && !cpu.interruptIsNext) skipIdleLoop();
    if (stops || showStep()) return true;
    return agent.needsNextStep ? false : marked;
  };
}
