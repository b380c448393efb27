/** What a guest has found: its USB devices with their drivers and nodes, and the kernel's warnings and errors. */
import { USB_DEVICES } from './guest-vhci.js';
import { type GuestShell, quoted } from './shell.js';

const WARNING_LEVEL = 4;
/** Linux reports most USB faults below the level of a warning. */
const FAULT = /error|fail|unable|cannot|can't|invalid|bad |timeout|timed out|reset \S+ USB device/i;
const HARMLESS = [
  // vhci_hub_control logs this as an error whenever it resets a full-speed device, whatever the device does.
  /vhci_device speed not set/,
  // Every SCSI disk reports this first.
  /Power-on or device reset occurred/,
  // These come from the slow emulated processor and the guest's file systems, and not from USB.
  /^(hrtimer|clocksource|tsc|sched|perf|overlayfs|9p\w*|random)\b|^TSC /,
];
const ATTRIBUTES = ['uevent', 'idVendor', 'idProduct', 'manufacturer', 'product', 'speed', 'bInterfaceClass'];

/** Picks the warnings and USB faults out of the output of `dmesg -r`. */
export function complaintsIn(log: string): string[] {
  return [...log.matchAll(/^<(\d+)>(?:\[.*?\] )*(.*)/gm)]
    .filter(([, priority, text]) => Number(priority) % 8 <= WARNING_LEVEL || FAULT.test(text))
    .map(([, , text]) => text)
    .filter((text) => !HARMLESS.some((pattern) => pattern.test(text)));
}

/** Draws a tree from `grep -H` output of sysfs attributes. Under a device come its interfaces, then its children. */
export function drawTree(listing: string): string[] {
  const folders = new Map<string, Record<string, string>>();
  for (const [, folder, file, text] of listing.matchAll(
    new RegExp(`^\\./(.*?)/(${ATTRIBUTES.join('|')}):(.*)`, 'gm'),
  )) {
    const [, key = file, value = text] = (file === 'uevent' && /^(\w+)=(.*)/.exec(text)) || [];
    folders.set(folder, { ...folders.get(folder), [key]: value });
  }
  const order = (path: string): string => path.replaceAll(':', ' ').replace(/\d+/g, (n) => n.padStart(4, '0'));
  const paths = [...folders.keys()].sort((one, other) => (order(one) < order(other) ? -1 : 1));
  return paths.flatMap((path) => {
    const { DEVTYPE, idVendor, idProduct, manufacturer, product, speed, bInterfaceClass } = folders.get(path)!;
    const steps = path.split('/');
    const title = '  '.repeat(steps.length - 1) + steps.at(-1);
    if (DEVTYPE === 'usb_device') {
      const names = [manufacturer, product].filter(Boolean).join(' ');
      return `${title}  ${idVendor}:${idProduct}  ${names && `${names}, `}${speed} Mbit/s`;
    }
    if (DEVTYPE !== 'usb_interface') return [];
    const below = paths.filter((other) => `${other}/`.startsWith(`${path}/`)).map((other) => folders.get(other)!);
    const drivers = [...new Set(below.flatMap(({ DRIVER }) => DRIVER ?? []))];
    const nodes = below.flatMap(({ DEVNAME, IFINDEX, INTERFACE }) => {
      if (DEVNAME) return `/dev/${DEVNAME}`;
      return IFINDEX ? INTERFACE : [];
    });
    const bound = drivers.length > 0 ? `driver ${drivers.join(', ')}` : 'no driver';
    return [`${title}  class ${bInterfaceClass}`, bound, ...nodes].join('  ');
  });
}

/** Returns the trees under the hubs with these sysfs names. */
export async function treeOf(shell: GuestShell, names: readonly string[]): Promise<string[]> {
  const files = ATTRIBUTES.map((name) => `-name ${name}`).join(' -o ');
  const scripts = names.map(
    (name) => `cd -P ${USB_DEVICES}/${name}/.. && grep -sH '' $(find ./${name} -type f \\( ${files} \\))`,
  );
  return drawTree((await shell.attempt(scripts.join('\n') || ':')).text);
}

export async function complaintsOf(shell: GuestShell): Promise<string[]> {
  return complaintsIn(await shell.run('dmesg -r'));
}

/** Returns the nodes that the drivers of the device with this sysfs name have made, and then its node for usbfs. */
export async function nodesOf(shell: GuestShell, name: string): Promise<string[]> {
  const folder = quoted(`${USB_DEVICES}/${name}`);
  const { text } = await shell.attempt(`cd ${folder} && grep -sh ^DEVNAME= $(find ./*:* -name uevent) uevent`);
  return [...text.matchAll(/^DEVNAME=(.*)/gm)].map(([, node]) => `/dev/${node}`);
}

/** Returns a line for each interface that has no driver because its driver's probe failed. */
export async function failedProbesOf(shell: GuestShell): Promise<string[]> {
  const { text } = await shell.attempt(`cd ${USB_DEVICES}
    for name in *-*:*; do [ -e $name/driver ] || dmesg | grep -F $name | grep 'probe .*failed with error' | busybox tail -1; done`);
  return [...text.matchAll(/^\[.*?\] (.*)/gm)].map(([, line]) => `a driver has refused its device: ${line}`);
}
