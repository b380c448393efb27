/** One endpoint's mode and count registers, its FIFO, and the locks that keep the CPU from undoing the SIE's work. */
import type { Report } from './anomaly.js';
import type { Readings } from './doubts.js';
import { type IoSpace, reservedBits } from './io.js';
import type { Ram } from './ram.js';
import type { Fifo } from './sie-modes.js';

/** Bits of the mode register. A non-control endpoint has STALL where a control one has SETUP, and no IN or OUT. */
export const ModeBit = { SETUP: 0x80, STALL: 0x80, IN: 0x40, OUT: 0x20, ACK: 0x10, MODE: 0x0f } as const;
const CountBit = { TOGGLE: 0x80, DATA_VALID: 0x40, BYTES: 0x3f } as const;
const CRC_BYTES = 2;

export interface Packet {
  readonly toggle: 0 | 1;
  readonly data: Uint8Array;
  /** The packet has a bad CRC or a bit-stuffing error. */
  readonly damaged?: boolean;
}

export interface EndpointWiring {
  readonly ram: Ram;
  readonly io: IoSpace;
  readonly readings: Readings;
  readonly report: Report;
  /** A FIFO has moved or come into use. */
  readonly fifosChanged: () => void;
}

export class Endpoint {
  name = '';
  fifoStart = 0;
  fifoSize = 0;
  private isControl = false;
  private register = 0;
  private count = 0;
  private modeLocked = false;
  private countLocked = false;
  /** A SETUP's data packet is on the wire. */
  private setupHeld = false;
  private readonly ram: Ram;

  constructor(
    private readonly wiring: EndpointWiring,
    readonly countAddress: number,
    readonly interrupt: number,
  ) {
    const { io } = wiring;
    this.ram = wiring.ram;
    io.define(countAddress, {
      value: () => this.count,
      onRead: () => (this.countLocked = false),
      write: (value) => {
        if (!this.countLocked) this.count = value;
      },
    });
    io.define(countAddress + 1, {
      value: () => this.register,
      onRead: () => (this.modeLocked = false),
      write: (value) => this.writeMode(value),
    });
  }

  get mode(): number {
    return this.register & ModeBit.MODE;
  }

  get stallBit(): boolean {
    return !this.isControl && (this.register & ModeBit.STALL) !== 0;
  }

  /** Returns the packet that the count register and the FIFO describe. */
  send(): Packet {
    const data = new Uint8Array(this.count & CountBit.BYTES);
    if (data.length > this.fifoSize) {
      const message = `endpoint ${this.name} sent with a count of ${data.length}, but its FIFO holds ${this.fifoSize}`;
      this.wiring.report({ kind: 'count', message, register: this.countAddress });
    }
    for (let index = 0; index < data.length; index++) data[index] = this.ram.bytes[(this.fifoStart + index) & 0xff];
    return { toggle: this.count & CountBit.TOGGLE ? 1 : 0, data };
  }

  reset(): void {
    this.count = 0;
    this.modeLocked = this.countLocked = this.setupHeld = false;
    this.setRegister(0);
  }

  place(name: string, [start, size]: Fifo, isControl: boolean): void {
    if (isControl !== this.isControl) {
      this.register &= ModeBit.ACK | ModeBit.MODE;
      this.modeLocked = this.countLocked = this.setupHeld = false;
    }
    Object.assign(this, { name, fifoStart: start, fifoSize: size, isControl });
    this.setRegister(this.register);
  }

  /** The SETUP bit is set from the start of a SETUP's data packet, and cannot be cleared until its end. */
  holdSetup(held: boolean): void {
    this.setupHeld = held && this.isControl;
    if (held) this.record(ModeBit.SETUP);
  }

  /** Sets status bits, and optionally a new mode, on behalf of the SIE. The SIE never clears a status bit. */
  record(bits: number, mode = this.mode): void {
    this.setRegister((this.register & ~ModeBit.MODE) | (this.isControl ? bits : bits & ModeBit.ACK) | mode);
  }

  /** Locks a control endpoint's mode register after an acknowledged transaction. NAK and STALL do not lock it. */
  lockMode(): void {
    this.modeLocked = this.isControl;
  }

  setCount({ toggle, data, damaged }: Packet): void {
    const flags = (toggle ? CountBit.TOGGLE : 0) | (damaged ? 0 : CountBit.DATA_VALID);
    this.count = flags | ((data.length + CRC_BYTES) & CountBit.BYTES);
    this.countLocked = this.isControl;
  }

  /** Stores the payload without its CRC, up to the FIFO's end (Q12). Returns the number of bytes stored. */
  store({ data: payload }: Packet): number {
    const data = this.wiring.readings['crc-in-fifo'] ? [...payload, ...crcOf(payload)] : payload;
    const stored = Math.min(data.length, this.fifoSize);
    for (let index = 0; index < stored; index++) this.ram.bytes[this.fifoStart + index] = data[index];
    return stored;
  }

  /** Unless the register is locked, a write clears the status bits. It cannot set them (Q14 in docs/chip.md). */
  private writeMode(value: number): void {
    const { readings, report, fifosChanged } = this.wiring;
    const reserved = this.isControl ? 0 : value & (ModeBit.IN | ModeBit.OUT);
    if (reserved) report(reservedBits(this.countAddress + 1, reserved));
    if (this.modeLocked) return;
    if (this.mode === 0 && value & ModeBit.MODE) fifosChanged();
    const status = readings['status-bits-writable'] ? (value ^ reserved) & (ModeBit.IN | ModeBit.OUT | ModeBit.ACK) : 0;
    const setupBit = this.setupHeld ? ModeBit.SETUP : 0;
    const bit7 = this.isControl ? setupBit : value & ModeBit.STALL;
    this.setRegister(bit7 | status | (value & ModeBit.MODE));
  }

  private setRegister(value: number): void {
    this.register = value;
    const locked = this.isControl && value & ModeBit.SETUP ? 1 : 0;
    if (this.ram.locked[this.fifoStart] !== locked) {
      this.ram.locked.fill(locked, this.fifoStart, this.fifoStart + this.fifoSize);
    }
  }
}

/** The CRC16 of USB 1.1, 8.3.5.2, as two bytes in the order of transmission. */
function crcOf(payload: Uint8Array): number[] {
  let crc = 0xffff;
  for (const byte of payload) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xa001 : 0);
  }
  return [~crc & 0xff, (~crc >> 8) & 0xff];
}
