/** A serial port whose data goes to a TCP server or a command, and back. Each side waits while the other is slow. */
import type { Readable, Writable } from 'node:stream';
import { UserError } from '../../../common/errors.js';
import type { Log } from '../../../common/log.js';
import { concatenate, NO_DATA } from '../../../descriptors/transfer.js';
import type { SerialSource } from '../../base/builtin-source.js';
import { ACM_OUTLINE, AcmEndpoint, AcmLine } from '../../machine/devices/acm.js';
import type { DeviceControls, Script } from '../../machine/devices/script.js';
import { connectTcp, type PeerListener, runCommand, type StopPeer } from './serial-peers.js';

/** With this many bytes that the host has not read, no more are read from the peer. */
const MAX_UNREAD_BYTES = 64 * 1024;
/** Linux drops a terminal's unread input at an unplug, so a program gets this long to read a command's last output. */
const LINGER_MS = 1000;
/** CDC 1.1, 6.3.5: the SERIAL_STATE notification, up to its two bytes of state. */
const SERIAL_STATE = [0xa1, 0x20, 0, 0, 0, 0, 2, 0];
const DCD_AND_DSR = 0x03;
/** Table 50. */
const STOP_BITS = [1, 1.5, 2];
const PARITIES = ['none', 'odd', 'even', 'mark', 'space'];

class Bridge implements PeerListener {
  private fromPeer: Readable | undefined;
  private toPeer: Writable | undefined;
  private unread: Uint8Array = NO_DATA;
  private hasEnded = false;
  /** Set from the peer's end until the host has read its last output. */
  private leave: (() => void) | undefined;

  constructor(private readonly device: DeviceControls) {}

  get isConnected(): boolean {
    return this.toPeer !== undefined;
  }

  /** The carrier stays up until all data is read, since a host may hang up when it drops. */
  get hasCarrier(): boolean {
    return this.isConnected || this.unread.length > 0;
  }

  connected(fromPeer: Readable, toPeer: Writable): void {
    const retry = (): void => this.device.retry();
    this.toPeer = toPeer.on('drain', retry).on('close', retry);
    this.fromPeer = fromPeer.on('data', (data: Buffer) => {
      this.unread = concatenate([this.unread, data]);
      this.applyBackPressure();
      retry();
    });
    this.applyBackPressure();
    retry();
  }

  lost(): void {
    this.fromPeer = undefined;
    this.toPeer = undefined;
    this.device.retry();
  }

  ended(failure?: string): void {
    this.hasEnded = true;
    this.leave = () => {
      if (failure) throw new UserError(failure);
      this.device.disconnect();
    };
    this.leaveOnceRead();
    this.lost();
  }

  read(length: number): Uint8Array | 'wait' {
    if (this.unread.length === 0) return 'wait';
    const data = this.unread.subarray(0, length);
    this.unread = this.unread.subarray(data.length);
    this.applyBackPressure();
    this.leaveOnceRead();
    return data;
  }

  /** What is written to a command that has ended is dropped, since nothing could ever read it. */
  write(data: Uint8Array): true | 'wait' {
    if (this.hasEnded) return true;
    if (!this.toPeer?.writable || this.toPeer.writableNeedDrain) return 'wait';
    this.toPeer.write(Uint8Array.from(data));
    return true;
  }

  private applyBackPressure(): void {
    if (this.unread.length >= MAX_UNREAD_BYTES) this.fromPeer?.pause();
    else this.fromPeer?.resume();
  }

  private leaveOnceRead(): void {
    if (!this.leave || this.unread.length > 0) return;
    this.device.after(LINGER_MS, this.leave);
    this.leave = undefined;
  }
}

export function serial(options: SerialSource & { readonly serialNumber: string; readonly log: Log }): Script {
  const { serialNumber, log } = options;
  const line = new AcmLine();
  let bridge: Bridge;
  let stopPeer: StopPeer | undefined;
  let notifiedCarrier = false;

  function notification(): number[] | 'wait' {
    if (bridge.hasCarrier === notifiedCarrier) return 'wait';
    notifiedCarrier = bridge.hasCarrier;
    return [...SERIAL_STATE, notifiedCarrier ? DCD_AND_DSR : 0, 0];
  }

  return {
    idVendor: 0x1209,
    idProduct: 0x0007,
    manufacturer: 'm8hub',
    product: 'Serial port',
    serialNumber,
    ...ACM_OUTLINE,
    onStart(device) {
      bridge = new Bridge(device);
      stopPeer =
        'command' in options
          ? runCommand(options.command, options.folder, bridge, log)
          : connectTcp(options.address, bridge, log);
    },
    onStop: () => stopPeer?.(),
    onConfigured() {
      line.controlSignals = 0;
      notifiedCarrier = false;
    },
    onRequest: (setup, data) => line.answer(setup, data),
    onIn: (endpoint, length) => (endpoint === AcmEndpoint.IN ? bridge.read(length) : notification()),
    onOut: (_, data) => bridge.write(data),
    actions: {
      line() {
        const coding = Buffer.from(line.coding);
        return {
          baudRate: coding.readUInt32LE(0),
          dataBits: coding[6],
          parity: PARITIES[coding[5]] ?? coding[5],
          stopBits: STOP_BITS[coding[4]] ?? coding[4],
          dtr: (line.controlSignals & 1) !== 0,
          rts: (line.controlSignals & 2) !== 0,
          connected: bridge.isConnected,
        };
      },
    },
  };
}
