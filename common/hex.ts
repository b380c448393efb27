/** Formats numbers in hexadecimal. */

export function hexDigits(value: number, digits: number): string {
  return value.toString(16).toUpperCase().padStart(digits, '0');
}

/** Uses upper case, as the datasheet and the assembler do. */
export function hex(value: number, digits = 2): string {
  return `0x${hexDigits(value, digits)}`;
}

/** Uses lower case, as Linux's USB tools do. */
export function lowerHex(value: number, digits: number, prefix = '0x'): string {
  return prefix + value.toString(16).padStart(digits, '0');
}
