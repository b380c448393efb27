/** Counts which instructions have run, and which way each conditional jump went. */
import type { Chip } from '../../../chip/chip.js';
import type { Cpu } from '../../../chip/cpu.js';
import { BY_OPCODE, PROM_SIZE } from '../../../chip/opcodes.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { decode } from '../../../firmware/flow.js';
import { FIRMWARE } from '../bench/arguments.js';
import { verify } from '../../base/shapes.js';
import type { Bench } from '../bench/bench.js';

/** The first line of the LCOV files that m8hub writes. */
export const LCOV_HEADING = 'TN:m8hub\n';

const CONDITIONS: Partial<Record<string, (cpu: Cpu) => boolean>> = {
  JZ: ({ zero }) => zero,
  JNZ: ({ zero }) => !zero,
  JC: ({ carry }) => carry,
  JNC: ({ carry }) => !carry,
};
const CONDITION_OF = Array.from(BY_OPCODE, (instruction) => CONDITIONS[instruction?.mnemonic ?? '']);

export class Coverage {
  /** By address, how often the instruction there has run. */
  readonly runs = new Float64Array(PROM_SIZE);
  /** By address, how often the conditional jump there was taken. */
  readonly jumps = new Float64Array(PROM_SIZE);

  constructor(readonly firmware: Firmware) {
    verify('firmware', FIRMWARE, firmware);
  }

  /** Counts all that a bench runs from now on. */
  watch(bench: Bench): void {
    this.expect(bench.firmware);
    this.probe(bench.machine.chip);
  }

  /** @internal */
  probe(chip: Chip): void {
    const inner = chip.probe;
    chip.probe = () => {
      if (inner?.()) return true;
      if (!chip.cpu.interruptIsNext) this.count(chip.cpu);
      return false;
    };
  }

  /** Returns an LCOV tracefile. A line's count is that of its busiest instruction. A macro counts where it is used. */
  lcov(): string {
    const files = this.instructions();
    if (files.size === 0) throw new RangeError(`${this.firmware.name} has no source, and coverage is by its lines`);
    return [...files].map(([file, lines]) => this.recordOf(file, lines)).join('');
  }

  /** @internal */
  expect({ name, image }: Firmware): void {
    const own = this.firmware.image;
    if (image.length === own.length && image.every((byte, address) => byte === own[address])) return;
    throw new RangeError(`this coverage is of ${this.firmware.name}, and ${name} has another image`);
  }

  /** @internal To be called before each instruction. */
  count(cpu: Cpu): void {
    const pc = cpu.pc % PROM_SIZE;
    this.runs[pc]++;
    if (CONDITION_OF[cpu.prom[pc]]?.(cpu)) this.jumps[pc]++;
  }

  /** The addresses of the instructions, by file and line. */
  private instructions(): Map<string, Map<number, number[]>> {
    const { spans, image } = this.firmware;
    const files = new Map<string, Map<number, number[]>>();
    for (const { address, size, file, line } of spans.filter(({ kind }) => kind === 'code')) {
      const lines = files.get(file) ?? new Map<number, number[]>();
      const addresses = lines.get(line) ?? [];
      for (let at = address; at < address + size; at += decode(image, at)?.instruction.bytes ?? 1) addresses.push(at);
      files.set(file, lines.set(line, addresses));
    }
    return files;
  }

  private recordOf(file: string, unsorted: Map<number, number[]>): string {
    const { runs, jumps, firmware } = this;
    const lines = [...unsorted].sort(([one], [other]) => one - other);
    const counts = lines.map(([line, addresses]) => ({ line, count: Math.max(...addresses.map((at) => runs[at])) }));
    const branches = lines.flatMap(([line, addresses]) =>
      addresses
        .filter((at) => CONDITION_OF[firmware.image[at]])
        .flatMap((at, block) =>
          [jumps[at], runs[at] - jumps[at]].map((count, way) => ({
            count,
            text: `BRDA:${line},${block},${way},${runs[at] > 0 ? count : '-'}`,
          })),
        ),
    );
    const hit = (all: { count: number }[]): number => all.filter(({ count }) => count > 0).length;
    return [
      // The format has no way to quote a line break.
      `${LCOV_HEADING}SF:${file.replace(/[\r\n]/g, '?')}`,
      ...branches.map(({ text }) => text),
      `BRF:${branches.length}`,
      `BRH:${hit(branches)}`,
      ...counts.map(({ line, count }) => `DA:${line},${count}`),
      `LF:${counts.length}`,
      `LH:${hit(counts)}`,
      'end_of_record\n',
    ].join('\n');
  }
}
