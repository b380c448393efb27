/** Turns bytes back into assembler source: a whole image, or the one instruction that a debugger shows. */
import { hexDigits } from '../common/hex.js';
import { PROM_USABLE } from '../chip/opcodes.js';
import { HALF_BYTES, PAGE_BYTES, SHORT_CALL } from './addressing.js';
import { FirmwareError, type Firmware } from './firmware.js';
import { VECTORS, decode, findCode, type Decoded } from './flow.js';
import { hexBytes, tooLarge } from './images/image.js';
import { locate } from './locate.js';

const INDENT = ' '.repeat(8);
const COMMENT_COLUMN = 56;
const DATA_ROW_BYTES = 8;
/** A shorter run of the fill value is more likely part of a table than a gap. */
const MIN_GAP_BYTES = 16;

const byteText = (value: number): string => `${hexDigits(value, 2)}h`;
const addressText = (value: number): string => `${hexDigits(value, 4)}h`;

function instructionText({ instruction, operand, target = 0 }: Decoded, label: string | undefined): string {
  const { mnemonic, operands } = instruction;
  const text = operands === 'a' ? (label ?? addressText(target)) : operands.replace('k', byteText(operand));
  return `${mnemonic} ${text.replace(',', ', ')}`.trimEnd();
}

/** The instruction that the CPU would run at `address`, with the firmware's own label for its target. */
export function disassembleAt(firmware: Firmware, address: number): { text: string; size: number } {
  const decoded = decode(firmware.image, address);
  if (!decoded) return { text: `DB ${byteText(firmware.image[address])}`, size: 1 };
  const { label, offset } = decoded.target === undefined ? {} : locate(firmware, decoded.target);
  return { text: instructionText(decoded, offset === 0 ? label : undefined), size: decoded.instruction.bytes };
}

/** If the instruction would not assemble back to the same bytes, returns the reason. It is then written as DB. */
function whyUnwritable({ address, instruction, target = 0 }: Decoded): string | undefined {
  if ((address % PAGE_BYTES) + instruction.bytes > PAGE_BYTES) return "takes its operand from the page's start";
  if (instruction.opcode === SHORT_CALL && address >= HALF_BYTES) return 'in its short form';
  return target >= PROM_USABLE ? 'into the factory-test bytes' : undefined;
}

function nameAddresses(image: Uint8Array, code: ReadonlyMap<number, Decoded>): Map<number, string> {
  const labels = new Map<number, string>();
  const name = (address: number | undefined, label: string): void => {
    if (address === undefined || address >= image.length || labels.has(address)) return;
    if (code.get(address - 1)?.instruction.bytes !== 2) labels.set(address, label);
  };

  const vectors = VECTORS.map((vector, index) => ({ vector, entry: code.get(2 * index) }));
  for (const { vector, entry } of vectors) name(entry?.address, `${vector}_vector`);
  const jumps = vectors.filter(({ entry }) => entry?.instruction.mnemonic === 'JMP');
  for (const { vector, entry } of jumps) {
    // Unused vectors often share one handler, so it is not named after any one of them.
    const shared = jumps.some((other) => other.entry !== entry && other.entry?.target === entry?.target);
    if (!shared || vector === 'reset') name(entry?.target, `on_${vector}`);
  }
  // An address keeps its first name, so the most informative kinds come first.
  for (const [mnemonic, prefix] of [
    ['CALL', 'sub'],
    ['JACC', 'jumps'],
    ['INDEX', 'table'],
    ['J', 'loc'],
  ]) {
    for (const { instruction, target = 0 } of code.values()) {
      if (instruction.mnemonic.startsWith(mnemonic)) name(target, `${prefix}_${hexDigits(target, 4)}`);
    }
  }
  return labels;
}

/**
 * Guesses the value of unused bytes. Erased PROM reads FFh, but that is chosen only for a full-size image, since CYASM
 * pads any source with a FILLROM to full size.
 */
function guessFill(image: Uint8Array): number {
  if (image.length < PROM_USABLE) return 0x00;
  const count = (value: number): number => image.filter((byte) => byte === value).length;
  return count(0xff) > count(0x00) ? 0xff : 0x00;
}

function row(statement: string, address: number, comment: string): string {
  return `${(INDENT + statement).padEnd(COMMENT_COLUMN - 1)} ; ${hexDigits(address, 4)}  ${comment}`;
}

function dataRow(bytes: number[], address: number, comment?: string): string {
  const characters = bytes.map((byte) => (byte > 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '.'));
  return row(`DB ${bytes.map(byteText).join(', ')}`, address, comment ?? characters.join(''));
}

const OWN_XPAGES = '; The image has its own XPAGE instructions.';

/** Whether a source began as output of `disassemble`. It looks for a comment that such output always has. */
export function hasDisassembly(text: string): boolean {
  return text.includes(OWN_XPAGES);
}

/** Source that assembles to exactly `image`, whatever its bytes. */
export function disassemble(image: Uint8Array): string {
  if (image.length > PROM_USABLE) throw new FirmwareError(tooLarge(image.length - 1));
  const code = findCode(image);
  const labels = nameAddresses(image, code);
  const fill = guessFill(image);
  const opening = ['CPU 65113', ...(fill ? [`FILLROM ${byteText(fill)}`] : []), `XPAGEOFF ${OWN_XPAGES}`];
  const lines = opening.map((statement) => INDENT + statement);

  /** This and `writeData` append the lines for one address, and return the number of bytes that they covered. */
  function writeCode(decoded: Decoded): number {
    const { address, instruction, target } = decoded;
    const bytes = [...image.subarray(address, address + instruction.bytes)];
    const text = instructionText(decoded, labels.get(target ?? -1));
    const why = whyUnwritable(decoded);
    lines.push(why ? dataRow(bytes, address, `${text}, ${why}`) : row(text, address, hexBytes(bytes)));
    return bytes.length;
  }

  function writeData(address: number): number {
    const continues = (at: number): boolean =>
      at < image.length && (at === address || !(code.has(at) || labels.has(at)));
    let end = address;
    // The last byte is always written out, since it gives the image its length.
    while (continues(end) && image[end] === fill && end < image.length - 1) end++;
    if (end - address >= MIN_GAP_BYTES) {
      lines.push('', `${INDENT}ORG ${addressText(end)}`);
    } else {
      end = address;
      while (continues(end) && end < address + DATA_ROW_BYTES) end++;
      lines.push(dataRow([...image.subarray(address, end)], address));
    }
    return end - address;
  }

  for (let address = 0; address < image.length;) {
    const label = labels.get(address);
    const inVectors = address > 0 && address < 2 * VECTORS.length;
    if (label) lines.push(...(inVectors || label.startsWith('loc') ? [] : ['']), `${label}:`);
    const decoded = code.get(address);
    address += decoded ? writeCode(decoded) : writeData(address);
  }
  return `${lines.join('\n')}\n`;
}
