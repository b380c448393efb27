/**
 * What each instruction does, and what it makes of C and Z, in words. A key is a mnemonic with its opcode, with its
 * operands, or alone. An empty flag keeps its value.
 */
const R = 'result is 0';
const keeps = (does) => [does, '', ''];
const logic = (does) => [does, '0', R];
const shift = (does, bit) => [does, `old bit ${bit}`, R];
const toRam = (mnemonic, effect) => ({ [`${mnemonic} [k],A`]: effect, [`${mnemonic} [X+k],A`]: effect });
const LOAD_X = keeps('X = m');
const ADDRESS_SUM = ['low byte of a, plus A, carries', 'that byte is 0'];

export const EFFECTS = {
  HALT: keeps('Stops the CPU until the watchdog resets it'),
  ADD: ['A = A + m', 'carry', R],
  ADC: ['A = A + m + C', 'carry', R],
  SUB: ['A = A - m', 'borrow', R],
  SBB: ['A = A - m - C', 'borrow', R],
  OR: logic('A = A or m'),
  AND: logic('A = A and m'),
  XOR: logic('A = A xor m'),
  ...toRam('OR', logic('m = m or A')),
  ...toRam('AND', logic('m = m and A')),
  ...toRam('XOR', logic('m = m xor A')),
  CMP: ['Compares as unsigned numbers', 'A < m', 'A = m'],
  MOV: keeps('A = m'),
  ...toRam('MOV', keeps('m = A')),
  'MOV X,k': LOAD_X,
  'MOV X,[k]': LOAD_X,
  'MOV A,X': keeps('A = X'),
  'MOV X,A': keeps('X = A'),
  'MOV PSP,A': keeps('PSP = A'),
  XPAGE: keeps('Continues in the next page'),
  NOP: keeps('Nothing'),
  INC: ['Adds 1', R, R],
  DEC: ['Subtracts 1', 'result is FFh', R],
  IORD: keeps('A = the register at k'),
  IOWR: keeps('The register at k = A'),
  IOWX: keeps('The register at X + k = A'),
  POP: keeps('Reads RAM at DSP, then adds 1 to DSP'),
  PUSH: keeps('Subtracts 1 from DSP, then writes RAM there'),
  SWAP: keeps('Exchanges the two'),
  CPL: ['A = not A', '1', R],
  ASL: shift('Shifts A left; 0 comes in', 7),
  ASR: shift('Shifts A right; bit 7 stays', 0),
  RLC: shift('Shifts A left; C comes in', 7),
  RRC: shift('Shifts A right; C comes in', 0),
  RET: keeps('Returns'),
  RETI: ['Returns, and enables interrupts', 'as pushed', 'as pushed'],
  DI: keeps('Disables interrupts'),
  EI: keeps('Enables interrupts'),
  'CALL 50': keeps('Calls 1000h + a'),
  CALL: keeps('Calls a'),
  JMP: keeps('Jumps to a'),
  JZ: keeps('Jumps if Z is 1'),
  JNZ: keeps('Jumps if Z is 0'),
  JC: keeps('Jumps if C is 1'),
  JNC: keeps('Jumps if C is 0'),
  JACC: ['Jumps to a + A', ...ADDRESS_SUM],
  INDEX: ['A = the PROM at a + A. Destroys the RAM at PSP', ...ADDRESS_SUM],
};
