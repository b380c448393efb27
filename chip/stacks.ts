/**
 * Measures the depth of the two stacks, and reports when one runs into the other or into a FIFO. The real chip does
 * neither. The CPU calls in only when a stack writes a byte that it does not already own, so most pushes cost one
 * comparison.
 */
import { type Report } from './anomaly.js';
import { hex } from '../common/hex.js';
import { RAM_SIZE } from './ram.js';

export const PROGRAM_STACK = 1;
export const DATA_STACK = 2;

export class Stacks {
  /** For each byte of RAM, the stack that last wrote it. */
  readonly owners = new Uint8Array(RAM_SIZE);
  /** 1 for each byte of RAM that either stack has ever pushed to. */
  readonly everUsed = new Uint8Array(RAM_SIZE);
  /** By the address of a frame on the program stack, the source of the interrupt that pushed it, or 0 for a CALL. */
  readonly frameSources = new Uint8Array(RAM_SIZE);
  /** The most bytes that each stack has held. */
  programDepth = 0;
  dataDepth = 0;
  /** The base of each stack: the values that firmware last put into PSP and DSP. */
  programBase = 0;
  dataBase = 0;

  constructor(
    private readonly report: Report,
    /** Returns the name of the enabled endpoint whose FIFO contains this address. */
    private readonly fifoAt: (address: number) => string | undefined,
  ) {}

  rebase(programBase: number, dataBase: number): void {
    this.programBase = programBase;
    this.dataBase = dataBase;
    this.forget();
  }

  /** Forgets the owners, so that the next push to each byte is checked again. */
  forget(): void {
    this.owners.fill(0);
  }

  /** The program stack has written `address`, its top. */
  programPushed(address: number, dsp: number): void {
    this.everUsed[(address - 1) & 0xff] = 1;
    this.programDepth = Math.max(this.programDepth, (address + 1 - this.programBase) & 0xff);
    this.checkPush(PROGRAM_STACK, address, within(address, dsp, this.dataBase));
  }

  /** The data stack has written `address`, its top. */
  dataPushed(address: number, psp: number): void {
    this.dataDepth = Math.max(this.dataDepth, (this.dataBase - address) & 0xff);
    this.checkPush(DATA_STACK, address, within(address, this.programBase, psp));
  }

  private checkPush(stack: number, address: number, collides: boolean): void {
    this.owners[address] = stack;
    this.everUsed[address] = 1;
    const [own, other] = stack === PROGRAM_STACK ? ['program', 'data'] : ['data', 'program'];
    const fifo = this.fifoAt(address);
    const victim = collides ? `the ${other} stack` : fifo && `the FIFO of endpoint ${fifo}`;
    if (victim) this.report({ kind: 'stack', message: `the ${own} stack ran into ${victim} at ${hex(address)}` });
  }
}

/** Whether `address` is in the range from `start` to just before `end`. The range may wrap around. */
function within(address: number, start: number, end: number): boolean {
  return ((address - start) & 0xff) < ((end - start) & 0xff);
}
