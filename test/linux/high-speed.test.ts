/** Drivers that go by packet sizes, on models of high-speed devices: attached directly, and behind the hub at each speed. */
import { expect } from 'chai';
import { appearanceOf, DEVICES, sendSerial, untilGone, watch } from './devices.js';
import { clearKernelLog, kernelComplaints } from './kernel-log.js';
import { useLinux } from './linux.js';
import type { Job } from './shell.js';

const EXPORTER_PORT = 3250;
const PORTS = [1, 2, 3, 4];
/** The size of the reports of the HID devices, by port. The second has packets of 512 bytes. */
const REPORT_BYTES = { 2: 1024, 3: 64 };

describe('high-speed devices, on Linux 6.1', () => {
  const { guest, outside, serve } = useLinux();

  function work(nameOf: (port: number) => string) {
    const nodeOf = (port, pattern) =>
      guest.until(`. ${DEVICES}/${nameOf(port)}:1.0/${pattern}/uevent; ls /dev/$DEVNAME`);

    it('ftdi_sio gets every byte back from an FT232H', async () => {
      const tty = await nodeOf(1, 'ttyUSB*/tty/ttyUSB*');
      await sendSerial(guest, tty, tty, 30_000);
    });

    for (const [port, bytes] of Object.entries(REPORT_BYTES)) {
      it(`usbhid gets reports of ${bytes} bytes back, one for one`, async () => {
        const echoed = await guest.run(`python3 -S -c 'if True:
          import os, time
          node = os.open("${await nodeOf(port, '*/hidraw/hidraw*')}", os.O_RDWR)
          time.sleep(0.2) # usbhid drops what comes in the first 50 ms.
          reports = [os.urandom(${bytes}) for _ in range(10)]
          for report in reports: os.write(node, bytes(1) + report)
          print(sum(os.read(node, 4096) == report for report in reports))'`);
        expect(echoed).to.equal('10');
      });
    }

    it('snd-usb-audio records every sample that it played, from a card with a packet in each microframe', async () => {
      const card = await guest.until(`cat ${DEVICES}/${nameOf(4)}:1.0/sound/card*/number`);
      // The buffers hold all of it, so that a slow guest loses nothing.
      const options = `-q -D hw:${card} -t raw -f dat --buffer-size 48000 --period-size 4800`;
      await guest.run(`head -c 38400 /dev/urandom >/tmp/played
        aplay ${options} /tmp/played
        arecord ${options} --samples 9600 /tmp/recorded
        cmp /tmp/played /tmp/recorded`);
    });
  }

  before(async () => {
    await outside.start(`node --import tsx test/linux/high-speed-models.ts ${EXPORTER_PORT}`).prints(/exporting/);
    await guest.run('modprobe -a ftdi_sio usbhid hid-generic snd-usb-audio');
  });

  describe('attached directly', () => {
    before(async () => {
      for (const port of PORTS) {
        await guest.until(`usbip --tcp-port ${EXPORTER_PORT} attach -r $SERVER -b 1-${port}`);
        await guest.until(`test -e ${DEVICES}/1-${port}:1.0/driver`);
      }
    });
    work((port) => `1-${port}`);
  });

  /** `judge` is given how a port's device appears behind the hub, and how it does attached directly. */
  function behindHub(options: string, title: string, judge: (forwarded, direct) => void) {
    let daemon: Job;
    let watcher: Job;
    let hub: string;

    before(async () => {
      const ports = PORTS.map((port) => `--port '${port}=usbip://127.0.0.1:${EXPORTER_PORT}/1-${port}${options}'`);
      daemon = await serve(ports.join(' '));
      await clearKernelLog(guest);
      ({ watcher, hub } = await watch(guest));
    });
    work((port) => `${hub}.${port}`);

    it(title, async () => {
      for (const port of PORTS) {
        judge(await appearanceOf(guest, `${hub}.${port}`), await appearanceOf(guest, `1-${port}`));
      }
    });

    it('draws no complaint from the kernel', async () => {
      // vhci has no frame number to give, and says so whenever an audio driver asks, with or without the hub.
      const frameNumber = /vhci_get_frame_number|usb\d+: Not yet implemented/;
      expect((await kernelComplaints(guest)).filter((line) => !frameNumber.test(line))).to.deep.equal([]);
    });

    after(async () => {
      await watcher?.stop();
      await daemon?.stop();
      if (hub) await untilGone(guest, hub);
    });
  }

  describe('behind the hub', () =>
    behindHub('', 'shows each at 480 Mbit/s, with its own descriptors', (forwarded, { descriptors }) =>
      expect(forwarded).to.deep.equal({ megabits: '480', descriptors }),
    ));

  describe('behind the hub, with ?speed=full', () =>
    behindHub('?speed=full', 'shows each at 12 Mbit/s', ({ megabits }) => expect(megabits).to.equal('12')));
});
