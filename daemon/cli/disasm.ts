/** `m8hub disasm`: from an image to source that assembles to the same bytes. */
import { Command } from 'commander';
import { disassemble } from '../../firmware/disassemble.js';
import { readFirmware } from '../../firmware/load.js';
import { type SourceFlags, sourceOptionsOf } from '../base/source-flags.js';
import { defineOption, includeOption } from './source-options.js';

const EXAMPLES = `
Examples:
  m8hub disasm hub.hex                 prints the source
  m8hub disasm dump.bin > dump.asm     saves it, to change and assemble again`;

export function disasmCommand(): Command {
  return new Command('disasm')
    .description('print source that assembles to the same bytes as an image')
    .argument('<image>', 'an image, or source to see what it assembles to; FILE:raw reads any file as a binary image')
    .addOption(defineOption())
    .addOption(includeOption())
    .addHelpText('after', EXAMPLES)
    .action((path: string, flags: SourceFlags, command: Command) => {
      command.configureOutput().writeOut?.(disassemble(readFirmware(path, sourceOptionsOf(flags)).firmware.image));
    });
}
