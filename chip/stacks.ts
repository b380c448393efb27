/**
 * Watches the two stacks, which silicon does not: how deep they go, and whether one runs into the other or a FIFO.
 * The CPU asks only when a stack takes a byte that it did not have last, so settled firmware pays one comparison.
 */
import { type Report } from './anomaly.js';
import { hex } from '../common/hex.js';
import { RAM_SIZE } from './ram.js';

export const PROGRAM_STACK = 1;
export const DATA_STACK = 2;

export class Stacks {
  /** For each byte of RAM, the stack that last took it. */
  readonly owners = new Uint8Array(RAM_SIZE);
  /** By the address of a frame on the program stack, the source of the interrupt that pushed it, or 0 for a CALL. */
  readonly frameSources = new Uint8Array(RAM_SIZE);
  /** The most bytes that each stack has held. */
  programDepth = 0;
  dataDepth = 0;
  /** Where the stacks are empty: what firmware last put into PSP and DSP. */
  programBase = 0;
  dataBase = 0;

  constructor(
    private readonly report: Report,
    /** The name of the endpoint in use whose FIFO has this address. */
    private readonly fifoAt: (address: number) => string | undefined,
  ) {}

  rebase(programBase: number, dataBase: number): void {
    this.programBase = programBase;
    this.dataBase = dataBase;
    this.forget();
  }

  /** Has every byte checked anew. */
  forget(): void {
    this.owners.fill(0);
  }

  /** The program stack has written `address`, its top. */
  programTook(address: number, dsp: number): void {
    this.programDepth = Math.max(this.programDepth, (address + 1 - this.programBase) & 0xff);
    this.took(PROGRAM_STACK, address, within(address, dsp, this.dataBase));
  }

  /** The data stack has written `address`, its top. */
  dataTook(address: number, psp: number): void {
    this.dataDepth = Math.max(this.dataDepth, (this.dataBase - address) & 0xff);
    this.took(DATA_STACK, address, within(address, this.programBase, psp));
  }

  private took(stack: number, address: number, collides: boolean): void {
    this.owners[address] = stack;
    const [own, other] = stack === PROGRAM_STACK ? ['program', 'data'] : ['data', 'program'];
    const fifo = this.fifoAt(address);
    const victim = collides ? `the ${other} stack` : fifo && `the FIFO of endpoint ${fifo}`;
    if (victim) this.report({ kind: 'stack', message: `the ${own} stack ran into ${victim} at ${hex(address)}` });
  }
}

/** Whether `address` lies from `start` up to before `end`, which may have wrapped. */
function within(address: number, start: number, end: number): boolean {
  return ((address - start) & 0xff) < ((end - start) & 0xff);
}
