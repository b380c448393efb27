/**
 * Detects idle loops, so that the CPU can skip them. A lap is one pass through a loop. If a lap writes nothing but the
 * watchdog, and ends where it began with the same registers, then every lap until the next alarm is identical.
 */
import { Io } from './io.js';
import { BY_OPCODE, PROM_SIZE } from './opcodes.js';

const MAX_LAP_STEPS = 12;
/** In less time than this, looking for a loop costs more than running it. */
const MIN_SKIP_CYCLES = 200;
const IOWR = 0x2a;

/** The instructions that touch nothing but A, X, the flags and the program counter. */
const QUIET = BY_OPCODE.map(
  (instruction) =>
    instruction !== undefined &&
    /^(ADD|ADC|SUB|SBB|OR|AND|XOR|CMP|MOV|INC|DEC|CPL|ASL|ASR|RLC|RRC|NOP|XPAGE|J\w+)$/.test(instruction.mnemonic) &&
    !/^(\[|PSP)/.test(instruction.operands),
);

export interface Core {
  readonly prom: Uint8Array;
  readonly pc: number;
  readonly a: number;
  readonly x: number;
  readonly carry: boolean;
  readonly zero: boolean;
  readonly cycle: number;
  step(): void;
}

function isQuiet({ prom, pc }: Core): boolean {
  const opcode = prom[pc % PROM_SIZE];
  return QUIET[opcode] || (opcode === IOWR && prom[(pc & 0x1f00) | ((pc + 1) & 0xff)] === Io.WATCHDOG_CLEAR);
}

/**
 * Executes at most one lap. Returns its length in cycles if the loop is idle, and otherwise 0. No interrupt may be
 * pending, and `horizon` must be the cycle of the next event. `beforeStep` lets a probe see these instructions.
 */
export function runIdleLap(cpu: Core, horizon: number, beforeStep?: () => boolean | void): number {
  const { pc, a, x, carry, zero, cycle } = cpu;
  if (horizon - cycle < MIN_SKIP_CYCLES) return 0;
  for (let steps = 0; steps < MAX_LAP_STEPS && isQuiet(cpu); steps++) {
    if (beforeStep?.()) break;
    cpu.step();
    if (cpu.pc !== pc) continue;
    return cpu.a === a && cpu.x === x && cpu.carry === carry && cpu.zero === zero ? cpu.cycle - cycle : 0;
  }
  return 0;
}
