/** The kernel's own gadgets, exported by stock usbipd, behind the hub. */
import { expect } from 'chai';
import { setTimeout as sleep } from 'node:timers/promises';
import { addressOf, appearanceOf, ATTACHED, DEVICES, diskOf, echoSerial, inputOf, readDisk } from './devices.js';
import { sendSerial, ttyOf, typeKeys, untilGone, watch } from './devices.js';
import { clearKernelLog, kernelComplaints } from './kernel-log.js';
import { GUEST_EXPORTER, useLinux } from './linux.js';
import type { Job } from './shell.js';

const GADGETS = ['disk full', 'serial full', 'keyboard full', 'test full', 'disk high'] as const;

describe('devices behind the hub, on Linux 6.1', () => {
  const { guest, serve } = useLinux();
  const busids: Record<string, string> = {};
  let daemon: Job;
  let watcher: Job;
  let hub: string;

  function serveGadgets(...gadgets: (typeof GADGETS)[number][]) {
    const ports = gadgets.map((gadget, index) => `--port ${index + 1}=usbip://${GUEST_EXPORTER}/${busids[gadget]}`);
    return serve(ports.join(' '));
  }

  async function writeAndReadDisk(file: string) {
    await readDisk(guest, `${hub}.1`, file);
    await guest.run(`head -c 2M /dev/urandom >/tmp/written
      dd if=/tmp/written of=${await diskOf(guest, `${hub}.1`)} bs=64k oflag=direct conv=fsync status=none
      cmp /tmp/written ${file}`);
    await readDisk(guest, `${hub}.1`, '/tmp/written');
  }

  async function useSerial(bytes?: number) {
    const tty = await ttyOf(guest, `${hub}.2`);
    await sendSerial(guest, tty, '/dev/ttyGS0', bytes);
    await sendSerial(guest, '/dev/ttyGS0', tty, bytes);
  }

  async function useAll(diskFile: string) {
    await Promise.all([readDisk(guest, `${hub}.1`, diskFile), useSerial(), typeKeys(guest, `${hub}.3`)]);
  }

  async function expectStockPorts(count: number) {
    expect((await guest.until('usbip port')).match(/<Port in Use>/g) ?? []).to.have.length(count);
  }

  before(async () => {
    for (const gadget of GADGETS) busids[gadget] = await guest.run(`export-gadget ${gadget}`);
    await guest.run('modprobe -a usb-storage sd_mod cdc-acm usbhid hid-generic evdev usbtest');
  });

  describe('four at once', () => {
    before(async () => {
      daemon = await serveGadgets('disk full', 'serial full', 'keyboard full', 'test full');
      for (let port = 1; port <= 4; port++) await daemon.prints(/is plugged in/);
      await clearKernelLog(guest);
      ({ watcher, hub } = await watch(guest));
    });

    it('shows them under the hub in lsusb -t, each with its driver', async () => {
      await Promise.all([diskOf(guest, `${hub}.1`), ttyOf(guest, `${hub}.2`), inputOf(guest, `${hub}.3`)]);
      await guest.until(`test -e ${DEVICES}/${hub}.4:1.0/driver`);
      const [, below] = /Driver=hub\/4p, 12M\n((?: {8}.*\n?)+)/.exec(await guest.run('lsusb -t')) ?? [];
      const rows = [...below.matchAll(/Port (\d).*Driver=(.*)/g)].map(([, port, driver]) => `${port} ${driver}`);
      const drivers = ['1 usb-storage', '2 cdc_acm', '2 cdc_acm', '3 usbhid', '4 usbtest'];
      expect(rows.sort()).to.deep.equal(drivers.map((driver) => `${driver}, 12M`));
    });

    it('writes and reads the whole disk while serial data and key presses arrive intact', async () => {
      await Promise.all([writeAndReadDisk('/tmp/disk-full'), useSerial(100_000), typeKeys(guest, `${hub}.3`)]);
      expect(await kernelComplaints(guest)).to.deep.equal([]);
    });

    it("passes usbtest's 15 cases", async () => {
      expect(await guest.run(`usbtest ${hub}.4`, 150_000)).to.include('usbtest: 15 passed, 0 failed');
    });

    it('loses none of them when the daemon is stopped for two seconds', async () => {
      const addresses = () => Promise.all(['', '.1', '.2', '.3', '.4'].map((port) => addressOf(guest, hub + port)));
      const before = await addresses();
      await clearKernelLog(guest);
      daemon.signal('SIGSTOP');
      await Promise.all([useAll('/tmp/disk-full'), sleep(2000).then(() => daemon.signal('SIGCONT'))]);
      expect(await guest.run(`lsusb -v -d 1209:0001`)).to.match(/Port 4: 0000.0103 power enable connect/);
      expect(await addresses()).to.deep.equal(before);
      expect(await kernelComplaints(guest)).to.deep.equal([]);
    });

    it('has the disk back after uhubctl cycles its power', async () => {
      const before = await addressOf(guest, `${hub}.1`);
      await guest.run(`uhubctl -l ${hub} -p 1 -a cycle -d 1`);
      await guest.until(`test $(cat ${DEVICES}/${hub}.1/devnum) != ${before}`);
      await readDisk(guest, `${hub}.1`, '/tmp/disk-full');
      await expectStockPorts(5);
    });

    it('has the keyboard back after it was unplugged for long enough to close its lane', async () => {
      await guest.run('echo >/sys/kernel/config/usb_gadget/keyboard-full/UDC');
      await untilGone(guest, `${hub}.3`);
      await watcher.prints(/has its lane again on port 3/);
      await expectStockPorts(5);
      await guest.run('export-gadget keyboard');
      await typeKeys(guest, `${hub}.3`);
      await expectStockPorts(5);
    });

    it('has all back after the exporter was killed', async () => {
      // The kernel holds the connections that usbipd has handed to it, so those are cut apart from it.
      await guest.run(`kill -KILL $(cat /run/usbipd.pid); rm /run/usbipd.pid
        for device in /sys/bus/usb/drivers/usbip-host/*-1; do
          [ $(cat $device/usbip_status) != 2 ] || echo -1 >$device/usbip_sockfd
        done`);
      for (let port = 1; port <= 4; port++) await untilGone(guest, `${hub}.${port}`);
      await guest.run('usbipd -D --pid=/run/usbipd.pid');
      await useAll('/tmp/disk-full');
      await guest.until(`test -e ${DEVICES}/${hub}.4:1.0/driver`);
      await expectStockPorts(5);
    });

    it('has all back after the daemon was killed and restarted', async () => {
      await daemon.stop('SIGKILL');
      await untilGone(guest, hub);
      await expectStockPorts(0);
      daemon = await serveGadgets('disk high', 'serial full', 'keyboard full', 'test full');
      await clearKernelLog(guest);
      [, hub] = await watcher.prints(ATTACHED);
      await useAll('/tmp/disk-high');
      await guest.until(`test -e ${DEVICES}/${hub}.4:1.0/driver`);
      await expectStockPorts(5);
    });

    it('writes and reads the whole of a high-speed disk, which shows its own speed and descriptors', async () => {
      const { descriptors } = await appearanceOf(guest, busids['disk high']);
      expect(await appearanceOf(guest, `${hub}.1`)).to.deep.equal({ megabits: '480', descriptors });
      await writeAndReadDisk('/tmp/disk-high');
      expect(await kernelComplaints(guest)).to.deep.equal([]);
    });

    after(async () => {
      await watcher?.stop();
      await daemon?.stop();
    });
  });

  describe('with an unrelated disk on root port 1', () => {
    let address: string;

    async function expectDiskUnharmed() {
      await readDisk(guest, '1-1', '/tmp/disk-full');
      expect(await addressOf(guest, '1-1')).to.equal(address);
    }

    before(async () => {
      daemon = await serve('--port 1=loopback');
      await guest.until(`usbip attach -r 127.0.0.1 -b ${busids['disk full']}`);
      await diskOf(guest, '1-1');
      address = await addressOf(guest, '1-1');
    });

    it('m8hub attach works around it, and m8hub detach leaves it', async () => {
      [, hub] = ATTACHED.exec(await guest.run('m8hub attach $SERVER')) ?? [];
      await echoSerial(guest, `${hub}.1`);
      await expectStockPorts(6);
      await guest.run('m8hub detach');
      await expectStockPorts(1);
      await expectDiskUnharmed();
    });

    it('a stock attach that puts a lane on root port 2 is caught', async () => {
      await guest.run('usbip attach -r $SERVER -b 1-1.1');
      await guest.until(`test -e ${DEVICES}/1-2:*.0`);
      await guest.run('usbip attach -r $SERVER -b 1-1');
      await daemon.prints(/port 1 is disconnected, since its lane is on the wrong root port.*m8hub attach/);
      await untilGone(guest, '1-3.1');
      await expectDiskUnharmed();
    });

    it("the manual's cure for that gives stock usbip back", async () => {
      expect(await guest.run('m8hub detach')).to.equal('1-1 of 192.0.2.2:3240 is detached');
      await guest.run(`usbreset 001/${address.padStart(3, '0')}`);
      await expectStockPorts(1);
      await expectDiskUnharmed();
    });
  });
});
