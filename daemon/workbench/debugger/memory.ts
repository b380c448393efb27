/** Maps PROM, RAM and I/O into the single address space that editors expect, and disassembles the PROM. */
import type { DebugProtocol } from '@vscode/debugprotocol';
import { hex } from '../../../common/hex.js';
import { PROM_SIZE } from '../../../chip/opcodes.js';
import { disassembleAt } from '../../../firmware/disassemble.js';
import { hexBytes } from '../../../firmware/images/image.js';
import { locate } from '../../../firmware/locate.js';
import { quote } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import type { Snapshot } from '../../machine/probes/agent/protocol.js';
import type { Place, Program } from './program.js';

/** PROM is at 0. */
const BASES = { ram: 0x10000, io: 0x20000 } as const;
const SPACE_BYTES = 0x100;
const MAX_INSTRUCTIONS = 10_000;

export function referenceTo({ space, address }: Place): string {
  return hex(BASES[space] + address);
}

export function parseReference(reference: string, offset = 0): number {
  const address = Number(reference) + offset;
  if (!Number.isInteger(address)) throw new UserError(`${quote(reference)} is not an address`);
  return address;
}

export function placeAt(address: number): Place | undefined {
  const space = (['ram', 'io'] as const).find((one) => address >= BASES[one] && address < BASES[one] + SPACE_BYTES);
  return space && { space, address: address - BASES[space] };
}

/** It returns fewer bytes if the PROM, RAM or I/O space ends first. */
export function readMemory(address: number, count: number, snapshot: Snapshot, { firmware }: Program): Buffer {
  const place = placeAt(address);
  if (place) return Buffer.from(snapshot[place.space].slice(place.address, place.address + Math.max(count, 0)));
  const prom = Buffer.concat([firmware.image], PROM_SIZE);
  return prom.subarray(address < 0 ? PROM_SIZE : address, address + Math.max(count, 0));
}

/** It follows the source, so that no table is shown as code and no row begins in the middle of an instruction. */
function disassembleAll({ firmware }: Program, anchor: number): { address: number; size: number; text: string }[] {
  const isCode = new Uint8Array(PROM_SIZE);
  for (const { kind, address, size } of firmware.spans) if (kind !== 'data') isCode.fill(1, address, address + size);
  isCode[anchor] = 1;
  const prom = { ...firmware, image: Buffer.concat([firmware.image], PROM_SIZE) };
  const rows = [];
  for (let address = 0; address < PROM_SIZE; address += rows[rows.length - 1].size) {
    const code = isCode[address] ? disassembleAt(prom, address) : undefined;
    const data = { size: 1, text: `DB ${hex(prom.image[address]).slice(2)}h` };
    rows.push({ address, ...(code && !(code.size === 2 && address + 1 === anchor) ? code : data) });
  }
  return rows;
}

/** Exactly `count` rows, as the protocol demands: those beyond the PROM are marked invalid. */
export function instructionsAround(
  anchor: number,
  offset: number,
  count: number,
  program: Program,
): DebugProtocol.DisassembledInstruction[] {
  const rows = disassembleAll(program, anchor);
  const inside = Math.min(Math.max(anchor, 0), PROM_SIZE);
  const first = rows.filter(({ address }) => address < inside).length + anchor - inside + offset;
  return Array.from({ length: Math.min(count, MAX_INSTRUCTIONS) }, (_, step) => {
    const index = first + step;
    if (index < 0 || index >= rows.length) {
      const address = index < 0 ? `${index}` : hex(PROM_SIZE + index - rows.length, 4);
      return { address, instruction: '', presentationHint: 'invalid' };
    }
    const { address, size, text } = rows[index];
    const { label, offset: past } = locate(program.firmware, address);
    const { source, line } = program.lineOf(address) ?? {};
    const instructionBytes = hexBytes([...program.firmware.image.subarray(address, address + size)]);
    return {
      address: hex(address, 4),
      instruction: text,
      instructionBytes,
      symbol: past === 0 ? label : undefined,
      location: source,
      line,
    };
  });
}
