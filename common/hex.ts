/** Numbers as the datasheet and the assembler write them, in capitals. */

export function hexDigits(value: number, digits: number): string {
  return value.toString(16).toUpperCase().padStart(digits, '0');
}

export function hex(value: number, digits = 2): string {
  return `0x${hexDigits(value, digits)}`;
}
