/** Clones of QEMU's USB devices and of the kernel's keyboard gadget, held against their originals in sysfs. */
import { execFileSync } from 'node:child_process';
import { expect } from 'chai';
import { ask } from '../../daemon/service/control/client.js';
import { useTools } from '../support/debian.js';
import { scratch } from '../support/scratch.js';
import { DEVICES, inputOf, typeKeys, untilGone, watch } from './devices.js';
import { GUEST_EXPORTER, useLinux } from './linux.js';

/** In the order of their ports. */
const ORIGINALS = [
  'usb-kbd',
  'usb-mouse,usb_version=1',
  'usb-tablet',
  'usb-wacom-tablet',
  'usb-ccid',
  'usb-serial,chardev=tty,always-plugged=on',
  'usb-audio,audiodev=sound',
  'usb-net',
  'usb-mtp,rootdir=$PWD/docs,readonly=on',
  'usb-storage,drive=disk',
];
const QEMU = [
  `-device qemu-xhci,p2=${ORIGINALS.length},p3=0 -chardev null,id=tty -audiodev none,id=sound`,
  '-blockdev null-co,node-name=disk,size=1048576',
  ...ORIGINALS.map((device, index) => `-device ${device},port=${index + 1}`),
].join(' ');
const ATTRIBUTES = 'descriptors speed manufacturer product serial configuration *:*/interface *:*/*/report_descriptor';
const HUB_PORTS = 4;
/** Its tablet is left to a driver that these tests do not load. */
const WACOM = '056a';

describe('clones', () => {
  useTools({ dumpcap: 'wireshark-common' });
  const file = scratch();
  const { guest, outside, serve } = useLinux({ qemu: QEMU });
  const control = (request) => ask(file('control'), request);
  /** The originals' names in sysfs, and what it shows of each. */
  let names, originals;
  let hub;

  /** What sysfs shows of each device, once it has its interfaces and the HID driver has read their descriptors. */
  async function shownOf(devices) {
    const text = await guest.until(`for device in ${devices.join(' ')}; do
      cd ${DEVICES}/$device
      read -r count <bNumInterfaces; classes=($device:*/bInterfaceClass); [ \${#classes[@]} = "$count" ]
      read -r class <$classes; read -r vendor <idVendor
      [[ $class != 03 || $vendor == ${WACOM} ]] || compgen -G '*:*/*/hidraw' >/dev/null
      cat ${ATTRIBUTES} 2>/dev/null | od -An -v -tx1 -w4096
    done`);
    return text.split('\n');
  }

  async function expectOriginals(prefix, count) {
    for (let first = 0; first < count; first += HUB_PORTS) {
      const batch = names.slice(first, first + HUB_PORTS);
      const devices = batch.map((_, index) => `${hub}.${index + 1}`);
      for (const [index, name] of batch.entries()) {
        await control({ command: 'plug', port: index + 1, device: `${prefix}${name}` });
      }
      expect(await shownOf(devices)).to.deep.equal(originals.slice(first, first + HUB_PORTS));
      for (const index of batch.keys()) await control({ command: 'unplug', port: index + 1 });
      for (const device of devices) await untilGone(guest, device);
    }
  }

  before('capture the originals as they enumerate, and copy their folders', async () => {
    // A hub that offers remote wake-up would be suspended, and miss the plugs.
    await guest.run('echo -1 >/sys/module/usbcore/parameters/autosuspend');
    await guest.run('modprobe -a usbmon usbhid hid-generic evdev');
    const dumpcap = guest.start('dumpcap -q -i usbmon0 -w /tmp/all.pcapng');
    await dumpcap.prints(/^File:/m);
    await guest.run('modprobe xhci-pci');
    const [bus] = (await guest.until('cat /sys/bus/pci/drivers/xhci_hcd/*/usb*/busnum')).split('\n');
    names = ORIGINALS.map((_, index) => `${bus}-${index + 1}`);
    await guest.until(`test -e ${DEVICES}/${names.at(-1)}:1.0`);
    originals = await shownOf(names);
    await dumpcap.stop();
    // cp fails on the files that can only be written.
    const archive = await guest.run(`mkdir /tmp/clones; cd /tmp/clones; mv ../all.pcapng .
      for name in ${names.join(' ')}; do cp -r ${DEVICES}/$name/ $name 2>/dev/null || true; done
      tar cz . | base64`);
    execFileSync('tar', ['xz', '-C', file()], { input: Buffer.from(archive, 'base64') });

    // The capture has the controller's two root hubs first.
    const flags = names.map(
      (name, index) =>
        `--device folder${name}=clone:${file(name)} --device 'capture${name}=clone:${file('all.pcapng')}?device=${index + 3}'`,
    );
    await serve(`--keep-remote-wakeup --control ${file('control')} --capture ${file('own.pcapng')} ${flags.join(' ')}`);
    ({ hub } = await watch(guest));
  });

  it('show the same bytes in sysfs as ten devices whose folders were copied', () =>
    expectOriginals('folder', names.length));

  it('show the same bytes in sysfs as devices in one capture', () =>
    expectOriginals('capture', process.env.SWEEP ? names.length : HUB_PORTS));

  it('can be made from sysfs itself, whose descriptors file states a size that is not its length', async () => {
    const program = `const { clone } = await import('./dist/daemon/service/devices/clone/clone.js');
      const { descriptors, strings, speed } = clone({ path: process.argv[1] });
      console.log(descriptors.length, speed, Object.values(strings)[1])`;
    const path = `${DEVICES}/${names[0]}/descriptors`;
    const shown = await guest.run(`stat -c %s ${path}; node --input-type=module -e "${program}" ${path}`);
    expect(shown).to.equal('65553\n52 high QEMU USB Keyboard');
  });

  it("type what a keyboard typed in m8hub's own capture", async () => {
    const keyboard = await guest.run('GADGET_ROOM=1 export-gadget keyboard');
    await control({ command: 'plug', port: 1, device: `usbip://${GUEST_EXPORTER}/${keyboard}` });
    await typeKeys(guest, `${hub}.1`);
    for (const job of [...guest.started, ...outside.started]) if (job.status === undefined) await job.stop();

    await serve(`--control ${file('control')} --port '1=clone:${file('own.pcapng')}?device=1209:000f'`);
    ({ hub } = await watch(guest));
    const reader = guest.start(`input-events ${await inputOf(guest, `${hub}.1`)}`);
    await reader.prints(/ready/);
    await control({ command: 'device', port: 1, action: 'rewind', parameters: [] });
    await reader.prints(/^1 35 1$.*^1 35 0$.*^1 22 1$.*^1 22 0$.*^1 48 1$.*^1 48 0$/ms);
  });
});
