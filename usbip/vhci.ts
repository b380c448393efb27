/**
 * Controls Linux's USB/IP host controller, vhci-hcd, through sysfs. It also keeps the record files in which the stock
 * `usbip` tool notes the origin of each port's device. Each error is one line with the cause and the cure.
 */
import { accessSync, constants, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { type Address, requestImport } from './client.js';
import { codeOf, messageOf } from '../common/errors.js';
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
  /** Set once the device has an address: its name in sysfs, such as `3-1`, and its USB/IP `devid`. */
  readonly device?: { readonly name: string; readonly devid: number };
  /** Undefined if the program that attached the device left no record. `own` is true if m8hub attached it. */
  readonly origin?: Origin & { readonly own: boolean };
}

export class VhciError extends Error {}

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
    this.attempt('reach vhci-hcd', () => accessSync(join(this.driver, 'attach'), constants.W_OK));
    this.makeRecordFolder();
  }

  /** Stock `usbip detach` removes the folder whenever it is empty. */
  makeRecordFolder(): void {
    this.attempt(`make ${this.records}`, () => mkdirSync(this.records, { recursive: true, mode: 0o700 }));
  }

  /** The ports of one controller, or of all, in order. */
  ports(controller?: number): RootPort[] {
    if (controller !== undefined) return this.readPorts(controller);
    const names = this.attempt('list the controllers of vhci-hcd', () => this.list(this.driver));
    return names.filter((name) => /^status(\.\d+)?$/.test(name)).flatMap((_, each) => this.readPorts(each));
  }

  /** The kernel's status table for a controller. While it is unchanged, there is no need to call `ports` again. */
  status(controller: number): string {
    const path = `${this.driver}/status${controller === 0 ? '' : `.${controller}`}`;
    return this.attempt('read the ports of vhci-hcd', () => this.read(path));
  }

  /** Reads a port's current state. */
  refresh({ controller, position }: RootPort): RootPort {
    return this.ports(controller)[position - 1];
  }

  /** Looks for the device's interfaces, since reading `bConfigurationValue` blocks while the kernel has it locked. */
  isConfigured({ device }: RootPort): boolean {
    return device !== undefined && this.list(this.devices).some((name) => name.startsWith(`${device.name}:`));
  }

  /** Whether the kernel still has the device that was on a port. */
  isPresent({ device }: RootPort): boolean {
    return device !== undefined && this.list(this.devices).includes(device.name);
  }

  /**
   * The devices whose traffic uses a port: the one attached there, and any on the same port number of a hub. The kernel
   * frees a port as soon as its connection ends, but removes these devices only when their drivers release them.
   */
  devicesUsing({ controller, position }: RootPort): string[] {
    const names = this.attempt('find the bus of vhci-hcd', () =>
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

  /** Hands an imported socket to the kernel. This process's descriptor is closed whether or not that succeeds. */
  attach(port: RootPort, socket: Socket, address: Address, record: DeviceRecord): void {
    try {
      const fd = (socket as { _handle?: { fd?: number } })._handle?.fd;
      const devid = devidOf(record);
      const request = `${port.number} ${fd} ${devid} ${SPEEDS.indexOf(record.speed)}`;
      this.makeRecordFolder();
      this.attempt(`attach on vhci port ${port.number}`, () => this.command('attach', request));
      try {
        // The second line marks the record as ours. Stock usbip ignores it, and erases it when it reuses the port.
        const text = `${address.host} ${address.port} ${record.busid}\n${mark(devid, Number(fd))}\n`;
        this.attempt(`write to ${this.records}`, () => writeFileSync(this.recordOf(port.number), text));
      } catch (error) {
        this.command('detach', `${port.number}`);
        throw error;
      }
    } finally {
      // `end` would call shutdown(2), which would also close the connection for the kernel.
      socket.destroy();
    }
  }

  /** Asks the kernel to free a port, which happens a moment later. Does nothing if another device now has the port. */
  detach(port: RootPort): void {
    const now = this.refresh(port);
    if (!now.free && !sameOrigin(now.origin, port.origin)) return;
    this.attempt(`detach vhci port ${port.number}`, () => {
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
      // `local` names the last device that used the connection, which may be behind a hub. So use only its bus number.
      const device = { name: `${parseInt(local)}-${port.position}`, devid: parseInt(devidHex, 16) };
      return { ...port, device, origin: this.readOrigin(port.number, mark(device.devid, Number(sockfd))) };
    });
  }

  /** A record file remains after its connection ends. Ours is stale if its mark does not match the port's socket. */
  private readOrigin(number: number, expectedMark?: string): RootPort['origin'] {
    const text = this.readIfThere(this.recordOf(number));
    const [, host, port, busid, marked] = /^([!-~]+) (\d+) ([!-~]+)\n(m8hub .*)?/.exec(text) ?? [];
    if (!busid || (marked && expectedMark && marked !== expectedMark)) return undefined;
    return { host, port: Number(port), busid, own: marked !== undefined };
  }

  private attempt<T>(what: string, action: () => T): T {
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
