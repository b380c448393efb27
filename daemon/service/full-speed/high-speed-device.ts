/**
 * Shows a high-speed device to the host as it is. Its descriptors and transfers pass unchanged, except that transfers
 * which need more time than a full-speed bus has are refused.
 */
import { Endpoints } from '../../../descriptors/endpoints.js';
import {
  highSpeedMisfits,
  MAX_FULL_SPEED_PACKET,
  MICROFRAMES,
  nameOf,
  streamMicroframes,
} from '../../../descriptors/full-speed.js';
import {
  type BusEvent,
  type Done,
  failure,
  isIn,
  type IsoPacket,
  type Peripheral,
  refuse,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { Misfits } from './misfits.js';

export class HighSpeedDevice implements Peripheral {
  readonly speed = 'high';
  readonly misfits: Misfits;
  private readonly endpoints: Endpoints;
  /** The addresses of the isochronous endpoints that have been logged as too fast. */
  private readonly tooFast = new Set<number>();

  /** Throws, with the reason, if nothing of the device could be used. */
  constructor(
    private readonly device: Peripheral,
    private readonly warn: (message: string) => void,
  ) {
    this.endpoints = new Endpoints(device.configurations);
    this.misfits = new Misfits(this.endpoints, highSpeedMisfits);
  }

  get configurations(): Uint8Array[] {
    return this.endpoints.configurations;
  }

  reset(): void {
    this.endpoints.select(0);
    this.device.reset();
  }

  notify(event: BusEvent): void {
    this.device.notify?.(event);
  }

  submit(transfer: Transfer, done: Done): Unlink {
    const refusal = this.misfits.refusalOf(transfer);
    if (refusal !== undefined) return refuse(transfer, refusal, done);
    if (transfer.packets) return this.stream(transfer, transfer.packets, done);
    return this.device.submit(transfer, (result) => {
      for (const address of this.endpoints.observe(transfer, result)) this.tooFast.delete(address);
      done(result);
    });
  }

  /** An audio endpoint may fit at low sample rates and not at high ones. Only the amount of data shows the rate. */
  private stream(transfer: Transfer, packets: readonly IsoPacket[], done: Done): Unlink {
    if (isIn(transfer)) {
      return this.device.submit(transfer, (result) => {
        const fits = this.checkRate(transfer, packets.length, result.actualLength);
        done(fits ? result : failure(transfer, Status.Overflow));
      });
    }
    const bytes = packets.reduce((sum, { length }) => sum + length, 0);
    if (!this.checkRate(transfer, packets.length, bytes)) return refuse(transfer, Status.TooLarge, done);
    return this.device.submit(transfer, done);
  }

  private checkRate({ endpoint: address, interval }: Transfer, packetCount: number, bytes: number): boolean {
    const endpoint = this.endpoints.find(address);
    if (!endpoint || bytes === 0) return true;
    const frames = (packetCount * streamMicroframes(endpoint, interval)) / MICROFRAMES;
    const frameBytes = Math.ceil(bytes / frames);
    if (frameBytes <= MAX_FULL_SPEED_PACKET.isochronous) return true;
    if (!this.tooFast.has(address)) {
      this.warn(`${nameOf(endpoint)} moves ${frameBytes} bytes a frame, which do not fit; use a lower rate`);
    }
    this.tooFast.add(address);
    return false;
  }
}
