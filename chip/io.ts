/** The I/O space: 256 addresses, at which the parts put their registers. */
import type { Anomaly, Report } from './anomaly.js';
import type { Readings } from './doubts.js';
import { hex } from '../common/hex.js';

export const Io = {
  PORT0_DATA: 0x00,
  PORT1_DATA: 0x01,
  PORT2_DATA: 0x02,
  PORT3_DATA: 0x03,
  PORT0_INTERRUPT_ENABLE: 0x04,
  PORT1_INTERRUPT_ENABLE: 0x05,
  PORT2_INTERRUPT_ENABLE: 0x06,
  PORT3_INTERRUPT_ENABLE: 0x07,
  GPIO_CONFIGURATION: 0x08,
  I2C_CONFIGURATION: 0x09,
  ADDRESS_A: 0x10,
  A0_COUNT: 0x11,
  A0_MODE: 0x12,
  A1_COUNT: 0x13,
  A1_MODE: 0x14,
  A2_COUNT: 0x15,
  A2_MODE: 0x16,
  USB_STATUS: 0x1f,
  GLOBAL_INTERRUPT_ENABLE: 0x20,
  ENDPOINT_INTERRUPT_ENABLE: 0x21,
  TIMER_LOW: 0x24,
  TIMER_HIGH: 0x25,
  WATCHDOG_CLEAR: 0x26,
  I2C_STATUS: 0x28,
  I2C_DATA: 0x29,
  ADDRESS_B: 0x40,
  B0_COUNT: 0x41,
  B0_MODE: 0x42,
  B1_COUNT: 0x43,
  B1_MODE: 0x44,
  HUB_CONNECT: 0x48,
  HUB_ENABLE: 0x49,
  HUB_SPEED: 0x4a,
  HUB_CONTROL: 0x4b,
  HUB_CONTROL_HIGH: 0x4c,
  HUB_SUSPEND: 0x4d,
  HUB_RESUME: 0x4e,
  HUB_SE0: 0x4f,
  HUB_DATA: 0x50,
  HUB_FORCE_LOW: 0x51,
  REVISION: 0xf3,
  MANUFACTURER: 0xf4,
  PROCESSOR_STATUS: 0xff,
} as const;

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
