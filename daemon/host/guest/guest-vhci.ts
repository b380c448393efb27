/**
 * Drives a guest's vhci-hcd from this process, through a shell. Starting Node in the guest would take longer than
 * booting its kernel.
 */
import { basename, dirname } from 'node:path';
import type { Address } from '../../../usbip/client.js';
import { encodeOpening } from '../../../usbip/handshake.js';
import { devidOf, SPEEDS } from '../../../usbip/record.js';
import { type Origin, type RootPort, sameOrigin, Vhci, VhciError } from '../../../usbip/vhci.js';
import { listOwn, nameOf } from '../attach/origin.js';
import { DAEMON } from './network.js';
import { type GuestShell, quoted } from './shell.js';

export const USB_DEVICES = '/sys/bus/usb/devices';
const HUB_DRIVER = '/sys/bus/usb/drivers/hub';
const DRIVER = '/sys/devices/platform/vhci_hcd.0';
/** The length of a successful OP_REP_IMPORT. A refusal is shorter, and ends the connection. */
const IMPORT_REPLY_BYTES = 320;

/** Reads come from a snapshot of the guest's sysfs, which `updateSnapshot` renews. */
export class GuestVhci extends Vhci {
  private files = new Map<string, string>();
  private gone = false;
  private nextUpdate: Promise<void> | undefined;
  private lastUpdate: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly shell: GuestShell,
    /** The daemon's address on this machine. The guest reaches it at DAEMON. */
    private readonly daemon: Address,
  ) {
    super();
  }

  /** Resolves once a snapshot that began after this call is complete. Calls that wait together share one snapshot. */
  updateSnapshot(): Promise<void> {
    this.nextUpdate ??= this.lastUpdate.then(async () => {
      this.nextUpdate = undefined;
      await this.runAndSnapshot('');
    });
    this.lastUpdate = this.nextUpdate.catch(() => {});
    return this.nextUpdate;
  }

  /** `name` is the device's name in sysfs, such as `15-5.1`. */
  hasDevice(name: string): boolean {
    return this.list(USB_DEVICES).includes(name);
  }

  /** Whether the device has interfaces in sysfs, which Linux adds as it configures the device. */
  hasConfigured(name: string): boolean {
    return this.list(USB_DEVICES).some((other) => other.startsWith(`${name}:`));
  }

  isDriverlessHub(name: string): boolean {
    const isHub = this.files.get(`${USB_DEVICES}/${name}/bDeviceClass`)?.startsWith('09') ?? false;
    return isHub && !this.list(HUB_DRIVER).some((other) => other.startsWith(`${name}:`));
  }

  /** Empties the snapshot for good when the guest is stopping, so that nothing waits for a port to become free. */
  forget(): void {
    this.gone = true;
    this.files.clear();
  }

  /** Imports a device. `nc -e` runs a script with the socket as descriptor 0, which the script gives to vhci-hcd. */
  override async take(port: RootPort, origin: Origin): Promise<void> {
    const record = (await listOwn(origin)).find(({ busid }) => busid === origin.busid);
    if (!record) throw new VhciError(`${nameOf(origin)} is not exported`);
    const request = [...encodeOpening({ kind: 'import', busid: origin.busid })];
    const script = `printf '${request.map((byte) => `\\${byte.toString(8)}`).join('')}'
      dd bs=${IMPORT_REPLY_BYTES} count=1 iflag=fullblock of=/dev/null 2>&1 | grep -q '^1+0' &&
      echo ${port.number} 0 ${devidOf(record)} ${SPEEDS.indexOf(record.speed)} >${DRIVER}/attach &&
      echo ${DAEMON.host} ${DAEMON.port} ${origin.busid} >${this.recordOf(port.number)}`;
    const text = await this.runAndSnapshot(`[ -d ${this.records} ] || mkdir -p ${this.records}
      nc ${DAEMON.host} ${DAEMON.port} -e sh -c ${quoted(script)} && echo attached`);
    if (!/^attached$/m.test(text)) throw new VhciError(`the guest could not import ${nameOf(origin)}`);
  }

  override detach(port: RootPort): void {
    const now = this.refresh(port);
    if (now.free || !sameOrigin(now.origin, port.origin)) return;
    this.files.delete(this.recordOf(port.number));
    this.runAndSnapshot(`: >${this.recordOf(port.number)}; echo ${port.number} >${DRIVER}/detach`).catch(() => {});
  }

  protected override read(path: string): string {
    const text = this.files.get(path);
    if (text === undefined) throw Object.assign(new Error(`${path} is missing`), { code: 'ENOENT' });
    return text.replace(`${DAEMON.host} ${DAEMON.port} `, `${this.daemon.host} ${this.daemon.port} `);
  }

  protected override list(folder: string): string[] {
    return [...this.files.keys()].filter((path) => dirname(path) === folder).map((path) => basename(path));
  }

  private async runAndSnapshot(script: string): Promise<string> {
    const { text } = await this.shell.attempt(`${script}
      printf '%s\\n' ${USB_DEVICES}/* ${HUB_DRIVER}/* ${dirname(DRIVER)}/vhci_hcd.*/usb*
      grep -sHv ^ss ${DRIVER}/status* ${this.records}/port* ${USB_DEVICES}/*-*/bDeviceClass`);
    if (this.gone) return text;
    this.files = new Map();
    for (const line of text.match(/^\/.*/gm) ?? []) {
      const [, path = line, content] = /^(.*\/(?:status[.\d]*|port\d+|bDeviceClass)):(.*)/.exec(line) ?? [];
      this.files.set(path, content === undefined ? '' : `${this.files.get(path) ?? ''}${content}\n`);
    }
    return text;
  }
}
