/** What hosts ordinarily do, to a placeholder and to a device. The same disk attached directly is the reference. */
import { expect } from 'chai';
import { setTimeout as sleep } from 'node:timers/promises';
import { addressOf, ATTACHED, DEVICES, diskOf, echoSerial, inputOf, readDisk } from './devices.js';
import { untilGone, watch } from './devices.js';
import { clearKernelLog } from './kernel-log.js';
import { GUEST_EXPORTER, useLinux } from './linux.js';
import type { Job } from './shell.js';

const FILE = '/tmp/disk-full';
const sweep = process.env.SWEEP ? it : it.skip;

/** Each runs in a device's folder in sysfs. */
const ACTIONS = {
  usbreset: 'usbreset $(printf %03d/%03d $(cat busnum devnum))',
  'autosuspend and wake': `echo 0 >power/autosuspend_delay_ms; echo auto >power/control
    for try in 1 2 3 4 5; do grep -q suspended power/runtime_status || sleep 0.2; done; echo on >power/control`,
  'authorized 0 and 1': 'echo 0 >authorized; sleep 0.3; echo 1 >authorized',
  'bConfigurationValue 0 and back': `value=$(cat bConfigurationValue)
    for each in 0 $value $value; do echo $each >bConfigurationValue; done`,
  'unbind and bind': 'for file in unbind bind; do echo ${PWD##*/} >/sys/bus/usb/drivers/usb/$file; done',
  'lsusb -v': 'lsusb -v -s $(cat busnum):$(cat devnum) >/dev/null',
};

describe('what a Linux host does', () => {
  const { guest, outside, serve } = useLinux();
  let busid: string;
  let daemon: Job;
  let watcher: Job;
  let hub: string;

  const act = (device: string, script: string) => guest.run(`cd ${DEVICES}/${device}; ${script}`);
  const placeholder = (port: number) => `${hub.split('-')[0]}-${port}`;
  const isThere = async (device: string) => (await guest.attempt(`test -e ${DEVICES}/${device}`)).status === 0;
  const power = (port: number, on: boolean) => act(`${hub}:1.0`, `echo ${on ? 0 : 1} >${hub}-port${port}/disable`);

  async function expectDisk(device: string) {
    await guest.until(`dd if=${await diskOf(guest, device)} bs=4k count=1 iflag=direct | cmp -n 4096 - ${FILE}`);
    expect(await guest.run('ls /sys/block | grep -c ^sd')).to.equal('1');
  }

  /** Whether the disk is still the same device after each action. */
  async function actOnDisk(device: string) {
    const kept: Record<string, boolean> = {};
    for (const [name, script] of Object.entries(ACTIONS)) {
      const before = await addressOf(guest, device);
      await act(device, script);
      await expectDisk(device);
      kept[name] = (await addressOf(guest, device)) === before;
    }
    return kept;
  }

  async function actOnPlaceholder(port: number) {
    for (const [name, script] of Object.entries(ACTIONS)) {
      if (name === 'usbreset') await resetPlaceholder(port);
      else await act(placeholder(port), script);
      expect(await act(placeholder(port), 'cat idProduct'), name).to.equal('0002');
    }
  }

  /** If the port's device answers the reset, that fails, and Linux enumerates the placeholder anew. */
  async function resetPlaceholder(port: number) {
    const folder = `${DEVICES}/${placeholder(port)}`;
    const before = await addressOf(guest, placeholder(port));
    const output = await act(placeholder(port), `${ACTIONS.usbreset} 2>&1 || true`);
    if (/ok$/.test(output)) return;
    expect(output).to.include('No such device');
    await guest.until(`test $(cat ${folder}/devnum) != ${before}; ls ${folder}:*`);
  }

  /** Lets Linux suspend a keyboard that is being listened to, if it will, and then expects the key H of it. */
  async function expectKeyAfterIdling(device: string, press: () => Promise<unknown>) {
    const reader = guest.start(`input-events ${await inputOf(guest, device)}`);
    await reader.prints(/ready/);
    await act(device, 'echo 0 >power/autosuspend_delay_ms; echo auto >power/control; sleep 1.5');
    expect(await act(device, 'cat power/runtime_status')).to.equal('active');
    await press();
    await reader.prints(/^1 35 1$/m);
    await reader.stop();
  }

  let direct: Record<string, boolean> | undefined;

  before(async () => {
    busid = await guest.run('export-gadget disk full');
    await guest.run('modprobe usb-storage delay_use=0; modprobe -a sd_mod cdc-acm usbhid hid-generic evdev');
    if (process.env.SWEEP) {
      await guest.until(`usbip attach -r 127.0.0.1 -b ${busid}`);
      await expectDisk('1-1');
      direct = await actOnDisk('1-1');
      await guest.run('usbip detach -p 0');
      await untilGone(guest, '1-1');
    }
    daemon = await serve(`--port 1=usbip://${GUEST_EXPORTER}/${busid} --port 2=loopback`);
    await daemon.prints(/is plugged in/);
    ({ watcher, hub } = await watch(guest));
    await expectDisk(`${hub}.1`);
  });

  after(async () => {
    await watcher?.stop();
    await daemon?.stop();
  });

  it("reads only the device's descriptor from the device, and no name from a placeholder", async () => {
    await echoSerial(guest, `${hub}.2`);
    const bind = (file: string) => guest.run(`echo ${hub}.2:1.0 >/sys/bus/usb/drivers/cdc_acm/${file}`);
    const read = (value: number, length: number) => guest.run(`usbfs ${hub}.2 0x80 6 ${value} 0 ${length}`);
    await bind('unbind');
    // As a program does that passes the device on to another machine.
    for (const opening of [64, 8, 64]) {
      await read(0x100, opening);
      expect((await read(0x100, 18)).slice(16, 24)).to.equal('09120300');
      await read(0x200, 9);
    }
    await bind('bind');
    await daemon.prints(/port 2: .* placeholder; the device answers/);
    expect(await act(placeholder(2), 'lsusb -v -s $(cat busnum):$(cat devnum)')).to.match(/iProduct +0 *$/m);
  });

  it('leaves a disk that is being written alone, whatever it does to the placeholder', async () => {
    const disk = await diskOf(guest, `${hub}.1`);
    await clearKernelLog(guest);
    const writer = guest.start(`until test -e /tmp/enough; do
        head -c 256k /dev/urandom >/tmp/written
        dd if=/tmp/written of=${disk} bs=16k oflag=direct conv=fsync status=none
        cmp -n 262144 /tmp/written ${FILE}
      done`);
    await actOnPlaceholder(1);
    await act(placeholder(1), 'echo 1 >remove');
    await untilGone(guest, placeholder(1));
    await guest.run('touch /tmp/enough');
    expect(await writer.exited, writer.output).to.equal(0);
    await expectDisk(`${hub}.1`);
    expect(await guest.run('dmesg'))
      .to.not.include(`${hub}.1:`)
      .and.not.include('I/O error');
  });

  sweep('gets the same from the disk itself as when that is attached directly', async () => {
    expect(await actOnDisk(`${hub}.1`)).to.deep.equal(direct);
    await readDisk(guest, `${hub}.1`, FILE);
  });

  sweep('leaves a suspended device asleep, whatever it does to the placeholder', async () => {
    await echoSerial(guest, `${hub}.2`);
    await act(`${hub}.2`, 'echo 0 >power/autosuspend_delay_ms; echo auto >power/control');
    await guest.until(`grep suspended ${DEVICES}/${hub}.2/power/runtime_status`);
    await clearKernelLog(guest);
    await actOnPlaceholder(2);
    await act(`${hub}.2`, 'grep suspended power/runtime_status; echo on >power/control');
    await echoSerial(guest, `${hub}.2`);
    expect(await guest.run('dmesg')).to.not.include(`${hub}.2:`);
  });

  sweep('can use a port after all that on the placeholder of an empty one', async () => {
    await actOnPlaceholder(3);
    await outside.run('m8hub ctl plug 3 loopback');
    await echoSerial(guest, `${hub}.3`);
  });

  sweep('gets each device once when it keeps resetting the placeholder while they come', async () => {
    const resetter = guest.start(`until test -e /tmp/reset-enough; do
        until ls ${DEVICES}/${placeholder(3)}:* >/dev/null 2>&1; do sleep 0.05; done
        cd ${DEVICES}/${placeholder(3)}; grep -q 0002 idProduct; ${ACTIONS.usbreset} || sleep 0.5; sleep 0.0$((RANDOM % 10))
      done`);
    for (let plugs = 0; plugs < 6; plugs++) {
      const before = await addressOf(guest, `${hub}.3`);
      await outside.run('m8hub ctl plug 3');
      await guest.until(`test $(cat ${DEVICES}/${hub}.3/devnum) != ${before}`);
      await echoSerial(guest, `${hub}.3`);
    }
    await guest.run('touch /tmp/reset-enough');
    expect(await resetter.exited, resetter.output).to.equal(0);
    expect(await guest.run('lsusb -d 1209:0003 | wc -l')).to.equal('2');
  });

  it('hears an idle keyboard that offers remote wake-up', async () => {
    await guest.run(`export-gadget keyboard full; cd /sys/kernel/config/usb_gadget/keyboard-full
      echo >UDC; echo 0xa0 >configs/c.1/bmAttributes`);
    const keyboard = await guest.run('export-gadget keyboard full');
    expect(await act(keyboard, "od -An -tx1 -j25 -N1 descriptors | tr -d ' '")).to.equal('a0');
    await outside.run(`m8hub ctl plug 4 usbip://${GUEST_EXPORTER}/${keyboard}`);
    await expectKeyAfterIdling(`${hub}.4`, () => guest.run("printf '\\0\\0\\x0b\\0\\0\\0\\0\\0' >/dev/hidg0"));
  });

  it('does not get back what it has removed or switched off, until it or ctl says so', async () => {
    await act(`${hub}.1`, 'echo 1 >remove');
    await power(2, false);
    await guest.until(`test ! -e ${DEVICES}/${hub}.1 -a ! -e ${DEVICES}/${hub}.2`);
    for (let lanes = 0; lanes < 2; lanes++) await watcher.prints(/has its lane again on port [12]/);
    await sleep(2000);
    expect([await isThere(`${hub}.1`), await isThere(`${hub}.2`)]).to.deep.equal([false, false]);
    await guest.run('usbip port');
    await power(2, true);
    await outside.run('m8hub ctl plug 1');
    await echoSerial(guest, `${hub}.2`);
    await expectDisk(`${hub}.1`);
  });

  it('gets no advice to attach again while it renews a lane', async () => {
    const port = await guest.run(`usbip port | grep -B3 '/1-1.2$' | sed -n 's/^Port 0*\\([0-9]*\\):.*/\\1/p'`);
    await guest.run(`usbip detach -p ${port}`);
    await watcher.prints(/has its lane again on port 2/);
    await echoSerial(guest, `${hub}.2`);
    await sleep(5000);
    expect(daemon.output).to.not.include('on the host, run');
  });

  sweep('gets a removed device back by cycling its power with uhubctl', async () => {
    await act(`${hub}.2`, 'echo 1 >remove');
    await watcher.prints(/has its lane again on port 2/);
    await guest.run(`uhubctl -l ${hub} -p 2 -a off`);
    await sleep(11_000);
    expect(await isThere(`${hub}.2`)).to.equal(false);
    await guest.run(`uhubctl -l ${hub} -p 2 -a on`);
    await echoSerial(guest, `${hub}.2`);
  });

  it('has let go of a busy disk before the hub comes back from a kick', async () => {
    const reader = guest.start(`while dd if=${await diskOf(guest, `${hub}.1`)} of=/dev/null iflag=direct; do :; done`);
    await sleep(500);
    await clearKernelLog(guest);
    await outside.run('m8hub ctl kick');
    [, hub] = await watcher.prints(ATTACHED);
    await reader.exited;
    await expectDisk(`${hub}.1`);
    const log = await guest.run('dmesg');
    expect(log.lastIndexOf('USB disconnect')).to.be.within(0, log.indexOf('Device attached'));
  });

  sweep('keeps a removed device away without --watch, and ctl plug says what it lacks', async () => {
    await watcher.stop();
    [, hub] = ATTACHED.exec(await guest.run('m8hub attach $SERVER')) ?? [];
    await echoSerial(guest, `${hub}.2`);
    await act(`${hub}.2`, 'echo 1 >remove');
    await untilGone(guest, `${hub}.2`);
    await guest.until('usbip port');
    await guest.run('m8hub attach $SERVER');
    await sleep(2000);
    expect(await isThere(`${hub}.2`)).to.equal(false);
    await power(2, false);
    await power(2, true);
    await echoSerial(guest, `${hub}.2`);
    await outside.run('m8hub ctl unplug 2');
    await outside.until("m8hub ctl status | grep -E '^ +2 +empty +none'");
    expect(await outside.run('m8hub ctl plug 2')).to.match(/^port 2: it has no lane.*m8hub attach/);
  });

  sweep("hears a compound device's idle function, after a reset of its placeholder", async () => {
    await guest.run('m8hub detach');
    await outside.run('m8hub ctl load firmware/examples/keyboard-hub.asm');
    ({ watcher, hub } = await watch(guest));
    await inputOf(guest, `${hub}.5`);
    const before = await addressOf(guest, `${hub}.5`);
    // Its endpoint 0 has 8 bytes and the placeholder's 64, so the reset ends at its first read.
    await resetPlaceholder(5);
    expect(await act(placeholder(5), 'cat idProduct')).to.equal('0002');
    await expectKeyAfterIdling(`${hub}.5`, () => outside.run('m8hub ctl pin P1.0 low'));
    expect(await addressOf(guest, `${hub}.5`)).to.equal(before);
  });
});
