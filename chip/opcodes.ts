/** The M8 instruction set as data, for the assembler, the disassembler and anything that watches the CPU. */

/** Bytes of PROM that the program counter can reach. */
export const PROM_SIZE = 0x2000;
/** Bytes of PROM that firmware may fill. The top 32 are kept for factory test (Q3 in docs/chip.md). */
export const PROM_USABLE = 0x1fe0;

export interface Instruction {
  /** For an instruction with an address, the first of its sixteen opcodes. */
  readonly opcode: number;
  readonly mnemonic: string;
  /** As the datasheet writes them. `k` is the second byte; `a` is 12 bits: the opcode's low nibble, then `k`. */
  readonly operands: string;
  readonly bytes: 1 | 2;
  /** A conditional jump that is not taken needs one fewer. */
  readonly cycles: number;
}

type Row = readonly [opcode: number, mnemonic: string, operands: string, cycles: number];

// prettier-ignore
const ROWS: readonly Row[] = [
  [0x00, 'HALT', '', 7],
  [0x01, 'ADD', 'A,k', 4],    [0x02, 'ADD', 'A,[k]', 6],   [0x03, 'ADD', 'A,[X+k]', 7],
  [0x04, 'ADC', 'A,k', 4],    [0x05, 'ADC', 'A,[k]', 6],   [0x06, 'ADC', 'A,[X+k]', 7],
  [0x07, 'SUB', 'A,k', 4],    [0x08, 'SUB', 'A,[k]', 6],   [0x09, 'SUB', 'A,[X+k]', 7],
  [0x0a, 'SBB', 'A,k', 4],    [0x0b, 'SBB', 'A,[k]', 6],   [0x0c, 'SBB', 'A,[X+k]', 7],
  [0x0d, 'OR', 'A,k', 4],     [0x0e, 'OR', 'A,[k]', 6],    [0x0f, 'OR', 'A,[X+k]', 7],
  [0x10, 'AND', 'A,k', 4],    [0x11, 'AND', 'A,[k]', 6],   [0x12, 'AND', 'A,[X+k]', 7],
  [0x13, 'XOR', 'A,k', 4],    [0x14, 'XOR', 'A,[k]', 6],   [0x15, 'XOR', 'A,[X+k]', 7],
  [0x16, 'CMP', 'A,k', 5],    [0x17, 'CMP', 'A,[k]', 7],   [0x18, 'CMP', 'A,[X+k]', 8],
  [0x19, 'MOV', 'A,k', 4],    [0x1a, 'MOV', 'A,[k]', 5],   [0x1b, 'MOV', 'A,[X+k]', 6],
  [0x1c, 'MOV', 'X,k', 4],    [0x1d, 'MOV', 'X,[k]', 5],
  [0x1f, 'XPAGE', '', 4],     [0x20, 'NOP', '', 4],
  [0x21, 'INC', 'A', 4],      [0x22, 'INC', 'X', 4],       [0x23, 'INC', '[k]', 7],   [0x24, 'INC', '[X+k]', 8],
  [0x25, 'DEC', 'A', 4],      [0x26, 'DEC', 'X', 4],       [0x27, 'DEC', '[k]', 7],   [0x28, 'DEC', '[X+k]', 8],
  [0x29, 'IORD', 'k', 5],     [0x2a, 'IOWR', 'k', 5],
  [0x2b, 'POP', 'A', 4],      [0x2c, 'POP', 'X', 4],       [0x2d, 'PUSH', 'A', 5],    [0x2e, 'PUSH', 'X', 5],
  [0x2f, 'SWAP', 'A,X', 5],   [0x30, 'SWAP', 'A,DSP', 5],
  [0x31, 'MOV', '[k],A', 5],  [0x32, 'MOV', '[X+k],A', 6],
  [0x33, 'OR', '[k],A', 7],   [0x34, 'OR', '[X+k],A', 8],
  [0x35, 'AND', '[k],A', 7],  [0x36, 'AND', '[X+k],A', 8],
  [0x37, 'XOR', '[k],A', 7],  [0x38, 'XOR', '[X+k],A', 8],
  [0x39, 'IOWX', '[X+k]', 6],
  [0x3a, 'CPL', '', 4],       [0x3b, 'ASL', '', 4],        [0x3c, 'ASR', '', 4],
  [0x3d, 'RLC', '', 4],       [0x3e, 'RRC', '', 4],        [0x3f, 'RET', '', 8],
  [0x40, 'MOV', 'A,X', 4],    [0x41, 'MOV', 'X,A', 4],
  [0x50, 'CALL', 'a', 10],    // The long call, into the upper 4 KB.
  [0x60, 'MOV', 'PSP,A', 4],
  [0x70, 'DI', '', 4],        [0x72, 'EI', '', 4],         [0x73, 'RETI', '', 8],
  [0x80, 'JMP', 'a', 5],      [0x90, 'CALL', 'a', 10],
  [0xa0, 'JZ', 'a', 5],       [0xb0, 'JNZ', 'a', 5],       [0xc0, 'JC', 'a', 5],      [0xd0, 'JNC', 'a', 5],
  [0xe0, 'JACC', 'a', 7],     [0xf0, 'INDEX', 'a', 14],
];

export const INSTRUCTIONS: readonly Instruction[] = ROWS.map(([opcode, mnemonic, operands, cycles]) => ({
  opcode,
  mnemonic,
  operands,
  bytes: /[ka]/.test(operands) ? 2 : 1,
  cycles,
}));

/** The instruction of each opcode, or undefined for the 43 unassigned ones. */
export const BY_OPCODE: readonly (Instruction | undefined)[] = Array.from({ length: 256 }, (_, code) =>
  INSTRUCTIONS.find(({ opcode, operands }) => opcode === (operands === 'a' ? code & 0xf0 : code)),
);
