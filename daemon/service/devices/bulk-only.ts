/**
 * The Bulk-Only Transport of the USB mass storage class, revision 1.0, to which the section numbers refer. The host
 * sends a command block wrapper (CBW), data moves in one direction, and the host reads a command status wrapper (CSW).
 */
import { isRequest, type Setup } from '../../../descriptors/setup.js';
import type { DeviceControls } from '../../machine/devices/script.js';

export const Endpoint = { IN: 0x81, OUT: 0x02 } as const;
export const PACKET_BYTES = 64;

/** The data that a command intends to move. It is moved piece by piece, so its length costs no memory. */
export interface DataPhase {
  readonly length: number;
  /** Present if the data goes to the host. Returns less than `length` only if the command has failed. */
  read?(offset: number, length: number): Uint8Array;
  /** Present if the data comes from the host. Returns how many of the command's bytes are stored so far. */
  write?(data: Uint8Array): number;
}

/** What carries out the commands. */
export interface LogicalUnit {
  /** Whether the latest command has failed so far. */
  readonly failed: boolean;
  start(commandBlock: Buffer): DataPhase;
}

const ClassRequest = { GET_MAX_LUN: 0xfe, RESET: 0xff } as const;
const CommandStatus = { PASSED: 0, FAILED: 1, PHASE_ERROR: 2 } as const;
const CBW = { BYTES: 31, SIGNATURE: 0x43425355, DIRECTION_IN: 0x80, MAX_BLOCK_BYTES: 16 } as const;
const CSW = { BYTES: 13, SIGNATURE: 0x53425355 } as const;

interface Command {
  readonly dCBWTag: number;
  readonly dCBWDataTransferLength: number;
  /** Undefined if the host does not offer the data that the command needs. */
  readonly data: DataPhase | undefined;
  /** The bytes that have crossed the bus. */
  transferred: number;
  /** Those of them that the command has used. */
  processed: number;
  phaseError: boolean;
}

type State =
  | { readonly name: 'command' | 'needs reset' }
  | { readonly name: 'data in' | 'data out' | 'status'; readonly command: Command };

export class BulkOnlyTransport {
  private state: State = { name: 'command' };

  constructor(
    private readonly unit: LogicalUnit,
    private readonly device: DeviceControls,
  ) {}

  /** Drops the current command. Halts stay until the host clears them (3.1). */
  reset(): void {
    this.state = { name: 'command' };
  }

  onRequest(setup: Setup): number[] | undefined {
    if (setup.wValue !== 0 || setup.wIndex !== 0) return undefined;
    if (isRequest(setup, 0xa1, ClassRequest.GET_MAX_LUN) && setup.wLength === 1) return [0];
    if (!isRequest(setup, 0x21, ClassRequest.RESET) || setup.wLength !== 0) return undefined;
    this.reset();
    return [];
  }

  /** After an invalid CBW, only a reset recovery ends the halt (6.6.1). */
  onHaltCleared(): void {
    if (this.state.name === 'needs reset') this.device.stall(Endpoint.IN);
  }

  /** Returns false to NAK, which makes an early CBW wait for the end of the command before it. */
  onOut(data: Uint8Array): boolean {
    const { state } = this;
    if (state.name === 'command') this.begin(Buffer.from(data.buffer, data.byteOffset, data.length));
    else if (state.name === 'data out') this.receive(state.command, data);
    return state.name !== 'data in' && state.name !== 'status';
  }

  onIn(length: number): Uint8Array | undefined {
    const { state } = this;
    if (state.name === 'data in') this.send(state.command, length);
    return state.name === 'status' ? this.finish(state.command) : undefined;
  }

  /** The thirteen cases of 6.7 compare what the host expects with what the command intends. */
  private begin(cbw: Buffer): void {
    if (!isUsable(cbw)) {
      this.state = { name: 'needs reset' };
      this.device.stall(Endpoint.IN);
      return;
    }
    const expected = cbw.readUInt32LE(8);
    const hostReads = (cbw[12] & CBW.DIRECTION_IN) !== 0;
    const commandBlock = Buffer.alloc(CBW.MAX_BLOCK_BYTES);
    cbw.copy(commandBlock, 0, 15, 15 + cbw[14]);
    const intended = this.unit.start(commandBlock);
    // Cases 2, 3, 7 and 13, and cases 8 and 10. Of these only case 7 moves any of the command's data.
    const isTooLong = intended.length > expected;
    const isReversed = intended.length > 0 && hostReads !== (intended.read !== undefined);
    const command = {
      dCBWTag: cbw.readUInt32LE(4),
      dCBWDataTransferLength: expected,
      data: intended.length === 0 || isReversed || (isTooLong && !hostReads) ? undefined : intended,
      transferred: 0,
      processed: 0,
      phaseError: isTooLong || isReversed,
    };
    if (expected === 0) this.state = { name: 'status', command };
    else if (!hostReads) this.state = { name: 'data out', command };
    else if (command.data) this.state = { name: 'data in', command };
    else this.endDataIn(command);
  }

  private send(command: Command, room: number): void {
    const data = command.data!;
    const total = Math.min(data.length, command.dCBWDataTransferLength);
    const part = data.read!(command.transferred, Math.min(room, total - command.transferred));
    command.transferred += part.length;
    command.processed = command.transferred;
    if (part.length > 0 || !this.unit.failed) void this.device.push(Endpoint.IN, part);
    if (command.transferred === total || this.unit.failed) this.endDataIn(command);
  }

  /** A halt tells the host that it gets less than it expected (6.7.2). */
  private endDataIn(command: Command): void {
    if (command.transferred < command.dCBWDataTransferLength) this.device.stall(Endpoint.IN);
    this.state = { name: 'status', command };
  }

  /** Data that the command has no use for is accepted and dropped (6.7.3). */
  private receive(command: Command, part: Uint8Array): void {
    const { data, transferred, dCBWDataTransferLength: expected } = command;
    if (data && transferred < data.length && !this.unit.failed) {
      command.processed = data.write!(part.subarray(0, data.length - transferred));
    }
    command.transferred += part.length;
    const endsInShortPacket = part.length === 0 || part.length % PACKET_BYTES !== 0;
    if (command.transferred < expected && !endsInShortPacket) return;
    command.phaseError ||= command.transferred !== expected;
    this.state = { name: 'status', command };
  }

  private finish({ dCBWTag, dCBWDataTransferLength, processed, phaseError }: Command): Uint8Array {
    const status = this.unit.failed ? CommandStatus.FAILED : CommandStatus.PASSED;
    const csw = Buffer.alloc(CSW.BYTES);
    csw.writeUInt32LE(CSW.SIGNATURE, 0);
    csw.writeUInt32LE(dCBWTag, 4);
    csw.writeUInt32LE(dCBWDataTransferLength - processed, 8);
    csw[12] = phaseError ? CommandStatus.PHASE_ERROR : status;
    this.state = { name: 'command' };
    return csw;
  }
}

/** Whether a CBW is valid (6.2.1), and is for logical unit 0 with a command block of a possible length (6.2.2). */
function isUsable(cbw: Buffer): boolean {
  if (cbw.length !== CBW.BYTES || cbw.readUInt32LE(0) !== CBW.SIGNATURE) return false;
  const [bCBWLUN, bCBWCBLength] = cbw.subarray(13);
  return bCBWLUN === 0 && bCBWCBLength >= 1 && bCBWCBLength <= CBW.MAX_BLOCK_BYTES;
}
