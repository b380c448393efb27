/** The I/O space: 256 addresses, at which the parts put their registers. */
import type { Anomaly, Report } from './anomaly.js';
import type { Readings } from './doubts.js';
import { hex } from '../common/hex.js';
import { type RegisterName, REGISTERS } from './registers.js';

type Addresses = Readonly<Record<RegisterName, number>>;
/** Each register's address. */
export const Io = Object.fromEntries(REGISTERS.map(({ name, address }) => [name, address])) as Addresses;

export interface Register {
  /** Returns the register's value. It must have no side effects, since a debugger calls it too. */
  readonly value?: () => number;
  /** The side effect of a read by the CPU, such as releasing a lock. */
  readonly onRead?: () => void;
  readonly write?: (value: number) => void;
  /** The bits that must be written as 0. */
  readonly reserved?: number;
}

/** Unreadable addresses read 0, and writes to unwritable addresses are ignored (Q5 in docs/chip.md). */
export class IoSpace {
  /** For each register, the address of the instruction that last wrote it. The CPU updates this. */
  readonly writers = new Uint16Array(256);
  private readonly registers = Array.from<Register | undefined>({ length: 256 });
  private readonly unreadable: number;

  constructor(
    private readonly report: Report,
    readings: Readings,
  ) {
    this.unreadable = readings['unreadable-is-ff'] ? 0xff : 0;
  }

  define(address: number, { value, onRead, write, reserved = 0 }: Register): void {
    this.registers[address] = { value, onRead, write, reserved };
  }

  /** Reads without side effects. */
  peek(address: number): number {
    return this.registers[address]?.value?.() ?? this.unreadable;
  }

  read(address: number): number {
    const value = this.peek(address);
    const register = this.registers[address];
    if (!register?.value) this.reportAccess(`read of ${register ? 'write-only' : 'reserved'}`, address);
    register?.onRead?.();
    return value;
  }

  write(address: number, value: number): void {
    const register = this.registers[address];
    if (!register?.write) return this.reportAccess(`write to ${register ? 'read-only' : 'reserved'}`, address);
    if (value & register.reserved!) this.report(reservedBits(address, value & register.reserved!));
    register.write(value);
  }

  private reportAccess(access: string, address: number): void {
    this.report({ kind: 'register', message: `${access} register ${hex(address)}` });
  }
}

export function reservedBits(address: number, bits: number): Anomaly {
  return { kind: 'bits', message: `reserved bits ${hex(bits)} of register ${hex(address)} were written as 1` };
}
