/** Flags that several commands share, for assembling source and for setting up the chip. */
import { Option } from 'commander';

/** The parser of a flag that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function repeatable(flags: string, description: string): Option {
  return new Option(flags, `${description}; may be repeated`).argParser(collect);
}

export const defineOption = (): Option =>
  repeatable('-d, --define <symbol[=value]>', 'define a symbol for IFDEF, or set a constant');
export const includeOption = (): Option =>
  repeatable('-I, --include <folder>', "look for INCLUDE files here too, before m8hub's library");

export const doubtOption = (): Option =>
  repeatable('--doubt <name>', 'use the other reading of an unclear point in the datasheet, such as Q7 (see chip.md)');
export const ramSeedOption = (): Option =>
  new Option('--ram-seed <number>', 'fill RAM with random bytes at each power-on');
