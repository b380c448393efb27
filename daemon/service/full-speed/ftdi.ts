/**
 * FTDI's serial chips start every IN packet with two bytes of status, and their drivers strip two for each
 * `wMaxPacketSize`. So the data is taken out of the chip's packets and put into new ones. OUT is a plain stream.
 */
import { MAX_FULL_SPEED_PACKET } from '../../../descriptors/full-speed.js';
import type { DeviceDescriptor, InterfaceDescriptor } from '../../../descriptors/parse.js';
import { isRequest, Kind, type Setup } from '../../../descriptors/setup.js';
import { concatenate, received, type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
import type { Backlog } from './rounded-reader.js';

const FTDI = 0x0403;
/** The high-speed chips. An EEPROM can change their ids but not `bcdDevice`, by which `ftdi_sio` tells them apart. */
const CHIPS = [
  /* FT2232H  */ { idProduct: 0x6010, bcdDevice: 0x0700, channels: 2 },
  /* FT4232H  */ { idProduct: 0x6011, bcdDevice: 0x0800, channels: 4 },
  /* FT232H   */ { idProduct: 0x6014, bcdDevice: 0x0900, channels: 1 },
  /* FT2233HP */ { idProduct: 0x6040, bcdDevice: 0x2800, channels: 2 },
  /* FT4233HP */ { idProduct: 0x6041, bcdDevice: 0x2900, channels: 4 },
  /* FT2232HP */ { idProduct: 0x6042, bcdDevice: 0x3000, channels: 2 },
  /* FT4232HP */ { idProduct: 0x6043, bcdDevice: 0x3100, channels: 4 },
  /* FT233HP  */ { idProduct: 0x6044, bcdDevice: 0x3200, channels: 1 },
  /* FT232HP  */ { idProduct: 0x6045, bcdDevice: 0x3300, channels: 1 },
  /* FT4232HA */ { idProduct: 0x6048, bcdDevice: 0x3600, channels: 4 },
];

const STATUS_BYTES = 2;
const PACKET_BYTES = MAX_FULL_SPEED_PACKET.bulk;
/** Bits of the second status byte. */
const Line = { OVERRUN: 0x02, PARITY: 0x04, FRAMING: 0x08, BREAK: 0x10 } as const;
const LINE_ERRORS = Line.OVERRUN | Line.PARITY | Line.FRAMING | Line.BREAK;
const SIO_RESET = 0;
/** The `wValue`s of SIO_RESET that discard the data waiting for the host: reset and purge. */
const DISCARDING = [0, 2];

/** Channel A has bulk endpoints 0x81 and 0x02, B has 0x83 and 0x04, and so on. */
function isChannel(setting: InterfaceDescriptor, index: number): boolean {
  const { bInterfaceClass, bInterfaceSubClass, bInterfaceProtocol, endpoints } = setting;
  const addresses = [0x81 + 2 * index, 0x02 + 2 * index];
  return (
    [bInterfaceClass, bInterfaceSubClass, bInterfaceProtocol].every((code) => code === 0xff) &&
    endpoints.length === addresses.length &&
    endpoints.every(({ type, bEndpointAddress }, at) => type === 'bulk' && bEndpointAddress === addresses[at])
  );
}

/** Under another vendor's id, `bcdDevice`, the class and the interfaces must all match an FTDI chip. */
export function isFtdi(device: DeviceDescriptor, settings: readonly InterfaceDescriptor[]): boolean {
  const chip = CHIPS.find(({ bcdDevice }) => bcdDevice === device.bcdDevice);
  if (device.idVendor === FTDI) return Boolean(chip) || CHIPS.some(({ idProduct }) => idProduct === device.idProduct);
  return device.bDeviceClass === 0 && settings.length === chip?.channels && settings.every(isChannel);
}

/** Whether the request discards this interface's IN data. `wIndex` counts channels from 1, and 0 also means 1. */
export function purges(setup: Setup, { bInterfaceNumber }: InterfaceDescriptor): boolean {
  const channel = Math.max(1, setup.wIndex & 0xff);
  return (
    isRequest(setup, Kind.Vendor, SIO_RESET) && DISCARDING.includes(setup.wValue) && channel === bInterfaceNumber + 1
  );
}

/** Consecutive data that arrived with the same status bytes. */
interface Run {
  readonly modem: number;
  line: number;
  data: Uint8Array;
}

export class FtdiBacklog implements Backlog {
  private runs: Run[] = [];
  /** The error to report once all the runs have been read. */
  private error: number | undefined;

  constructor(private readonly packetSize: number) {}

  passes(): boolean {
    return false;
  }

  put({ status, data }: Result): void {
    const groups: { modem: number; line: number; parts: Uint8Array[] }[] = [];
    for (let at = 0; at + STATUS_BYTES <= data.length; at += this.packetSize) {
      const [modem, line] = [data[at], data[at + 1]];
      const part = data.subarray(at + STATUS_BYTES, at + this.packetSize);
      const last = groups.at(-1);
      if (last?.modem === modem && last.line === line && !(line & LINE_ERRORS)) last.parts.push(part);
      else groups.push({ modem, line, parts: [part] });
    }
    for (const { modem, line, parts } of groups) this.runs.push({ modem, line, data: concatenate(parts) });
    if (status !== Status.Ok && status !== Status.Unlinked) this.error = status;
  }

  take(read: Transfer): Result | number {
    if (this.runs.length === 0 && this.error === undefined) return read.length;
    const packets: Uint8Array[] = [];
    for (let room = read.length; room > 0 && this.runs.length > 0; room -= PACKET_BYTES) {
      packets.push(this.nextPacket(Math.min(room, PACKET_BYTES)));
      if (packets.at(-1)!.length < PACKET_BYTES) break;
    }
    const result = received(read, concatenate(packets));
    const { error } = this;
    if (this.runs.length > 0 || error === undefined) return result;
    this.clear();
    return { ...result, status: error };
  }

  clear(): void {
    this.runs = [];
    this.error = undefined;
  }

  /** An overrun is reported once, a break only with the run's last byte, and any other error in each packet. */
  private nextPacket(room: number): Uint8Array {
    const [run] = this.runs;
    const part = run.data.subarray(0, Math.max(0, room - STATUS_BYTES));
    run.data = run.data.subarray(part.length);
    const line = run.data.length > 0 ? run.line & ~Line.BREAK : run.line;
    if (part.length > 0) run.line &= ~Line.OVERRUN;
    if (run.data.length === 0) this.runs.shift();
    return Uint8Array.of(run.modem, line, ...part).subarray(0, room);
  }
}
