/** What the bits of an I/O register hold, by the datasheet's names. */
import { Io } from '../../../chip/io.js';
import { DATA_MODE, REGISTERS } from '../../../chip/registers.js';

const ENDPOINT_MODE_BIT = 0x40;
export const READABLE_REGISTERS = REGISTERS.filter(({ access }) => access !== 'W');

export interface Bits {
  readonly name: string;
  /** Such as `3:0`. */
  readonly position: string;
  readonly value: number;
  readonly meaning?: string;
}

/** `io` is the whole I/O space, since one register decides whether B0 is a control endpoint. */
export function bitsOf(address: number, io: readonly number[]): Bits[] {
  const isDataEndpoint = address === Io.B0_MODE && io[Io.USB_STATUS] & ENDPOINT_MODE_BIT;
  const format = isDataEndpoint ? DATA_MODE : READABLE_REGISTERS.find((one) => one.address === address)?.format;
  return (format?.fields ?? []).map(({ name, high, low, values }) => {
    const value = (io[address] & ((2 << high) - 1)) >> low;
    return { name, position: low === high ? `${high}` : `${high}:${low}`, value, meaning: values?.[value][1] };
  });
}

/** The flags that are set, and what the wider fields hold. */
export function summarise(bits: readonly Bits[]): string {
  const words = bits.flatMap(({ name, position, value, meaning }) => {
    if (!position.includes(':')) return value ? [name] : [];
    return value || name === 'mode' ? [`${name} ${meaning ?? value}`] : [];
  });
  return words.join(', ');
}
