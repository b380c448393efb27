/**
 * Linux's USB/IP host controller, vhci-hcd, through sysfs, and the records in which the stock `usbip` tool keeps where
 * each of its ports leads. Each error is one line with its cause and cure.
 */
import { accessSync, constants, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { type Address, requestImport } from './client.js';
import { messageOf } from '../common/errors.js';
import { type DeviceRecord, devidOf, SPEEDS } from './record.js';

/** VDEV_ST_NULL and VDEV_ST_USED. In between, the kernel has a connection but has given its device no address. */
const FREE = 4;
const ADDRESSED = 6;
const HUB_CLASS = '09';

/** A device on an exporter. */
export interface Origin extends Address {
  readonly busid: string;
}

/** A port of a controller's USB 2 root hub. */
export interface RootPort {
  /** As `usbip port` shows it: counted from 0 through all controllers. */
  readonly number: number;
  readonly controller: number;
  /** Its number on the root hub, from 1. */
  readonly position: number;
  readonly free: boolean;
  /** Once it has an address: its device's name in sysfs, such as `3-1`, and the id by which commands name it. */
  readonly device?: { readonly name: string; readonly devid: number };
  /** `own` if this module attached it. Undefined if the program that did so keeps no record. */
  readonly origin?: Origin & { readonly own: boolean };
}

export class VhciError extends Error {}

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

export class Vhci {
  private readonly platform: string;
  private readonly driver: string;
  private readonly devices: string;

  constructor(
    sysfs = '/sys',
    readonly records = '/var/run/vhci_hcd',
  ) {
    this.platform = join(sysfs, 'devices/platform');
    this.driver = join(this.platform, 'vhci_hcd.0');
    this.devices = join(sysfs, 'bus/usb/devices');
  }

  /** Throws unless this process can attach and detach. */
  check(): void {
    this.explaining('reach vhci-hcd', () => accessSync(join(this.driver, 'attach'), constants.W_OK));
    this.makeRecordFolder();
  }

  /** Stock `usbip detach` removes the folder whenever it is empty. */
  makeRecordFolder(): void {
    this.explaining(`make ${this.records}`, () => mkdirSync(this.records, { recursive: true, mode: 0o700 }));
  }

  /** The ports of one controller, or of all, in order. */
  ports(controller?: number): RootPort[] {
    if (controller !== undefined) return this.readPorts(controller);
    const names = this.explaining('list the controllers of vhci-hcd', () => this.list(this.driver));
    return names.filter((name) => /^status(\.\d+)?$/.test(name)).flatMap((_, each) => this.readPorts(each));
  }

  /** The kernel's table of a controller's ports. While it stays the same, there is no need to read `ports` again. */
  status(controller: number): string {
    const path = `${this.driver}/status${controller === 0 ? '' : `.${controller}`}`;
    return this.explaining('read the ports of vhci-hcd', () => this.read(path));
  }

  /** What has become of a port since it was read. */
  refresh({ controller, position }: RootPort): RootPort {
    return this.ports(controller)[position - 1];
  }

  /** Goes by the interfaces, since reading `bConfigurationValue` blocks for as long as the kernel is at the device. */
  isConfigured({ device }: RootPort): boolean {
    return device !== undefined && this.list(this.devices).some((name) => name.startsWith(`${device.name}:`));
  }

  /** Whether the kernel still has the device that was on a port. */
  isPresent({ device }: RootPort): boolean {
    return device !== undefined && this.list(this.devices).includes(device.name);
  }

  /**
   * The devices whose traffic leaves by a port: its own, and any on a hub's port of its number. The kernel frees a
   * port at once when its connection ends, and lets go of these only when their drivers have.
   */
  devicesUsing({ controller, position }: RootPort): string[] {
    const names = this.explaining('find the bus of vhci-hcd', () =>
      this.list(join(this.platform, `vhci_hcd.${controller}`)),
    );
    // The USB 2 root hub is registered before the USB 3 one.
    const bus = Math.min(...names.filter((name) => /^usb\d+$/.test(name)).map((name) => Number(name.slice(3))));
    const pattern = new RegExp(`^${bus}-(\\d+\\.)*${position}$`);
    return this.list(this.devices).filter((name) => pattern.test(name));
  }

  isHub({ device }: RootPort): boolean {
    return (
      device !== undefined && this.readIfThere(join(this.devices, device.name, 'bDeviceClass')).startsWith(HUB_CLASS)
    );
  }

  /** Imports a device, and attaches it on a port. */
  async take(port: RootPort, origin: Origin, signal: AbortSignal): Promise<void> {
    const { socket, record } = await requestImport(origin, origin.busid, signal).catch((cause: unknown) => {
      throw new VhciError(messageOf(cause), { cause });
    });
    this.attach(port, socket, origin, record);
  }

  /** Gives the kernel a socket whose import has been granted. This process's hold on it ends either way. */
  attach(port: RootPort, socket: Socket, address: Address, record: DeviceRecord): void {
    try {
      const fd = (socket as { _handle?: { fd?: number } })._handle?.fd;
      const devid = devidOf(record);
      const request = `${port.number} ${fd} ${devid} ${SPEEDS.indexOf(record.speed)}`;
      this.makeRecordFolder();
      this.explaining(`attach on vhci port ${port.number}`, () => this.command('attach', request));
      try {
        // Stock usbip reads the first line alone, and overwrites the second when it takes the port.
        const text = `${address.host} ${address.port} ${record.busid}\n${mark(devid, Number(fd))}\n`;
        this.explaining(`write to ${this.records}`, () => writeFileSync(this.recordOf(port.number), text));
      } catch (error) {
        this.command('detach', `${port.number}`);
        throw error;
      }
    } finally {
      // Unlike `end`, this makes no shutdown, which would end the kernel's connection too.
      socket.destroy();
    }
  }

  /** Asks the kernel to free a port, which it does a moment later. Leaves alone one that has changed hands. */
  detach(port: RootPort): void {
    const now = this.refresh(port);
    if (!now.free && !sameOrigin(now.origin, port.origin)) return;
    this.explaining(`detach vhci port ${port.number}`, () => {
      rmSync(this.recordOf(port.number), { force: true });
      try {
        if (!now.free) this.command('detach', `${port.number}`);
      } catch (error) {
        // The connection has just ended by itself.
        if (codeOf(error) !== 'EINVAL') throw error;
      }
    });
  }

  protected command(file: 'attach' | 'detach', text: string): void {
    writeFileSync(join(this.driver, file), text);
  }

  protected read(path: string): string {
    return readFileSync(path, 'utf8');
  }

  protected list(folder: string): string[] {
    return readdirSync(folder);
  }

  private readIfThere(path: string): string {
    try {
      return this.read(path);
    } catch {
      return '';
    }
  }

  protected recordOf(number: number): string {
    return join(this.records, `port${number}`);
  }

  private readPorts(controller: number): RootPort[] {
    const rows = this.status(controller)
      .split('\n')
      .filter((line) => line.startsWith('hs '));
    return rows.map((row, index) => {
      const [, digits, state, , devidHex, sockfd, local] = row.split(/\s+/);
      const port = { number: Number(digits), controller, position: index + 1, free: Number(state) === FREE };
      if (port.free) return port;
      if (Number(state) !== ADDRESSED) return { ...port, origin: this.readOrigin(port.number) };
      // `local` is whichever device last spoke on the connection, and that may be one behind a hub.
      const device = { name: `${parseInt(local)}-${port.position}`, devid: parseInt(devidHex, 16) };
      return { ...port, device, origin: this.readOrigin(port.number, mark(device.devid, Number(sockfd))) };
    });
  }

  /** A record outlives its connection. One of ours is known to be stale if it is not of the port's present socket. */
  private readOrigin(number: number, expectedMark?: string): RootPort['origin'] {
    const text = this.readIfThere(this.recordOf(number));
    const [, host, port, busid, marked] = /^([!-~]+) (\d+) ([!-~]+)\n(m8hub .*)?/.exec(text) ?? [];
    if (!busid || (marked && expectedMark && marked !== expectedMark)) return undefined;
    return { host, port: Number(port), busid, own: marked !== undefined };
  }

  private explaining<T>(what: string, action: () => T): T {
    try {
      return action();
    } catch (cause) {
      throw new VhciError(`cannot ${what}: ${explain(cause)}`, { cause });
    }
  }
}

function mark(devid: number, sockfd: number): string {
  return `m8hub ${devid} ${sockfd}`;
}

export function sameOrigin(one: Origin | undefined, other: Origin | undefined): boolean {
  if (!one || !other) return false;
  return one.host.toLowerCase() === other.host.toLowerCase() && one.port === other.port && one.busid === other.busid;
}

function explain(error: unknown): string {
  switch (codeOf(error)) {
    case 'ENOENT':
      return process.platform === 'linux'
        ? 'the driver is not loaded; run: sudo modprobe vhci-hcd'
        : 'only Linux has it; use the USB/IP client of this system';
    case 'EACCES':
    case 'EPERM':
      return 'only root may; run this with sudo';
    case 'EROFS':
      return 'the file system is read-only here; run this outside the container or sandbox';
    case 'EBUSY':
      return 'another program has just taken it; try again';
    default:
      return messageOf(error);
  }
}
