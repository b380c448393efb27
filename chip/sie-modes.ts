/** The tables of the serial interface engine: endpoint modes and FIFO layouts. Q numbers refer to docs/chip.md. */

export interface Mode {
  readonly setup: 'ignore' | 'accept';
  /** "send0" is an empty DATA1 packet. "iso" sends without waiting for a handshake. */
  readonly in: 'ignore' | 'nak' | 'stall' | 'send0' | 'send' | 'iso';
  /** "check" accepts only an empty DATA1 packet. "iso" stores without a handshake. */
  readonly out: 'ignore' | 'nak' | 'stall' | 'check' | 'ack' | 'iso';
  /** The mode after an acknowledged IN or OUT, where it changes. */
  readonly afterIn?: number;
  readonly afterOut?: number;
  /** Whether a non-control endpoint's STALL bit has any effect. */
  readonly obeysStallBit?: true;
  /** Whether an OUT that is too long for the FIFO still gets a handshake. A damaged OUT never does (Q11). */
  readonly answersOverlong?: true;
}

export const NAK_IN_OUT = 0b0001;
export const STALL_IN_OUT = 0b0011;
export const ACK_IN_STATUS_OUT = 0b1111;

// prettier-ignore
/** How an endpoint answers each token, indexed by its mode bits. */
export const MODES: readonly Mode[] = [
  /* 0000 */ { setup: 'ignore', in: 'ignore', out: 'ignore' },
  /* 0001 */ { setup: 'accept', in: 'nak',    out: 'nak',    answersOverlong: true },
  /* 0010 */ { setup: 'accept', in: 'stall',  out: 'check' },
  /* 0011 */ { setup: 'accept', in: 'stall',  out: 'stall',  answersOverlong: true },
  /* 0100 */ { setup: 'accept', in: 'ignore', out: 'ignore' },
  /* 0101 */ { setup: 'ignore', in: 'ignore', out: 'iso' },
  /* 0110 */ { setup: 'accept', in: 'send0',  out: 'stall' },
  /* 0111 */ { setup: 'ignore', in: 'iso',    out: 'ignore' },
  /* 1000 */ { setup: 'ignore', in: 'ignore', out: 'nak' },
  /* 1001 */ { setup: 'ignore', in: 'ignore', out: 'ack',    afterOut: 0b1000, obeysStallBit: true },
  /* 1010 */ { setup: 'accept', in: 'send0',  out: 'nak' },
  /* 1011 */ { setup: 'accept', in: 'send0',  out: 'ack',    afterOut: 0b1010 },
  /* 1100 */ { setup: 'ignore', in: 'nak',    out: 'ignore' },
  /* 1101 */ { setup: 'ignore', in: 'send',   out: 'ignore', afterIn: 0b1100, obeysStallBit: true },
  /* 1110 */ { setup: 'accept', in: 'nak',    out: 'check' },
  /* 1111 */ { setup: 'accept', in: 'send',   out: 'check',  afterIn: 0b1110, afterOut: 0b1110 }, // Q9
];

export type Fifo = readonly [start: number, size: number];

/** The FIFOs of A0, A1, A2, B0 (or A3) and B1 (or A4), by the size and mode bits of the USB status register. */
// prettier-ignore
export const LAYOUTS: readonly (readonly Fifo[])[] = [
  /* size 0, mode 0 */ [[0xf8, 8], [0xf0, 8],  [0xe8, 8],  [0xe0, 8], [0xd8, 8]],
  /* size 0, mode 1 */ [[0xf8, 8], [0xf0, 8],  [0xe8, 8],  [0xe0, 8], [0xd8, 8]],
  /* size 1, mode 0 */ [[0xb8, 8], [0xc0, 32], [0xe0, 32], [0xa8, 8], [0xb0, 8]],
  /* size 1, mode 1 */ [[0xb8, 8], [0xc0, 32], [0xe0, 32], [0xb0, 8], [0xa8, 8]], // The last two as printed (Q6).
];
