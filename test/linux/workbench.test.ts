/** The examples, the templates, the debugger and the tutorial, on a real kernel. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { eventually } from '../support/cli.js';
import { Editor } from '../support/editor.js';
import { scratch } from '../support/scratch.js';
import { addressOf, DEVICES, echoSerial, inputOf, sendSerial, untilGone, watch } from './devices.js';
import { clearKernelLog, kernelComplaints } from './kernel-log.js';
import { useLinux } from './linux.js';

describe('the workbench', () => {
  const { guest, outside, serve } = useLinux();
  const file = scratch();

  /** Serves and attaches, for as long as `work` takes. */
  async function withHub(options: string, work: (hub: string) => Promise<void>) {
    const daemon = await serve(options);
    await clearKernelLog(guest);
    const { watcher, hub } = await watch(guest);
    await work(hub);
    await watcher.stop();
    await daemon.stop();
    await untilGone(guest, hub);
  }

  before(() => guest.run('modprobe -a usbhid hid-generic evdev cdc-acm'));

  it("takes a key on a GPIO pin to the input layer, through the compound example's function", () =>
    withHub('--firmware firmware/examples/keyboard-hub.asm', async (hub) => {
      const reader = guest.start(`input-events ${await inputOf(guest, `${hub}.5`)}`);
      await reader.prints(/ready/);
      // H, U and B, as Linux numbers its keys.
      for (const [pin, key] of Object.entries({ 'P1.0': 35, 'P1.1': 22, 'P1.2': 48 })) {
        await outside.run(`m8hub ctl pin ${pin} low`);
        await reader.prints(new RegExp(`^1 ${key} 1$`, 'm'));
        await outside.run(`m8hub ctl pin ${pin} release`);
        await reader.prints(new RegExp(`^1 ${key} 0$`, 'm'));
      }
      await reader.stop();
      expect(await kernelComplaints(guest)).to.deep.equal([]);
    }));

  it("shows the EEPROM's identity in lsusb", () =>
    withHub('--firmware firmware/examples/eeprom-hub.asm --eeprom firmware/examples/identity.asm', async () => {
      const listing = await guest.until('lsusb -v -d 1209:0007');
      expect(listing).to.match(
        /iManufacturer +\d Example Works\n +iProduct +\d Hub named by EEPROM\n +iSerial +\d A0000042/,
      );
    }));

  /** A new project's source. */
  async function project(template: string) {
    await outside.run(`m8hub init ${file(template)} --template ${template}`);
    return file(`${template}/main.asm`);
  }

  it("carries a serial port on the compound template's hub, and reads its function's buttons", async () =>
    withHub(`--firmware ${await project('compound')} --port 4=loopback`, async (hub) => {
      await echoSerial(guest, `${hub}.4`);
      await guest.until(`grep -x 1 ${DEVICES}/${hub}.5/bConfigurationValue`);
      await outside.run('m8hub ctl pin P1.2 low');
      expect(await guest.run(`usbfs ${hub}.5 0x81 1`)).to.equal('04');
      expect(await guest.run(`usbfs ${hub}.5 0xc0 1 0 0 1`)).to.equal('04');
      expect(await kernelComplaints(guest)).to.deep.equal([]);
    }));

  it("echoes through the device template, and keeps its note, under Linux's own drivers", async () =>
    withHub(`--firmware ${await project('device')}`, async (device) => {
      await guest.until(`grep -x 1 ${DEVICES}/${device}/bConfigurationValue`);
      const note = Buffer.from('a note of three packets').toString('hex');
      await guest.run(`usbfs ${device} 0x40 1 0 0 ${note}`);
      expect(await guest.run(`usbfs ${device} 0xc0 2 0 0 64`)).to.equal(note);
      await guest.run('modprobe usbserial; echo 1209 000b >/sys/bus/usb-serial/drivers/generic/new_id');
      const tty = await guest.until('ls /dev/ttyUSB*');
      await sendSerial(guest, tty, tty);
    }));

  it('has the hub driver see an over-current, and recover from it', () =>
    withHub('--port 2=loopback', async (hub) => {
      await echoSerial(guest, `${hub}.2`);
      const before = await addressOf(guest, `${hub}.2`);
      await outside.run('m8hub ctl fault over-current 2 on');
      await guest.until(`dmesg | grep '${hub}-port2: over-current condition'`);
      // A port that is powered off reports no change of connection (11.16.2.6.2.1), so Linux learns of it only now.
      await outside.run('m8hub ctl fault over-current 2 off');
      await guest.until(`grep -vx ${before} ${DEVICES}/${hub}.2/devnum`);
      await echoSerial(guest, `${hub}.2`);
      expect(await guest.run(`cat ${DEVICES}/${hub}:1.0/${hub}-port2/over_current_count`)).to.equal('2');
    }));

  it("stops in a real host's enumeration, which then completes, and outlasts that host's patience", async () => {
    const daemon = await serve('--port 1=loopback');
    const editor = new Editor();
    await editor.begin('attach', { control: (await daemon.prints(/control socket: (.*)/))[1] });
    await editor.ask('setFunctionBreakpoints', { breakpoints: [{ name: 'set_configuration' }] });
    await editor.ask('configurationDone');
    await clearKernelLog(guest);
    const attached = watch(guest);
    await daemon.prints(/"1-1": imported/);
    expect((await editor.stopped()).at).to.equal('set_configuration');
    expect([await editor.value('bRequest'), await editor.value('wValue')]).to.deep.equal([9, 1]);
    await editor.move('next');
    await editor.ask('continue');
    const { watcher, hub } = await attached;
    await echoSerial(guest, `${hub}.1`);
    expect(await kernelComplaints(guest)).to.deep.equal([]);

    const address = await addressOf(guest, `${hub}.1`);
    const readPort = `cat ${DEVICES}/${hub}:1.0/${hub}-port1/disable`;
    await editor.move('pause');
    await guest.attempt(readPort);
    await guest.run("dmesg | grep 'port_status failed (err = -110)'");
    expect(await editor.quit()).to.equal(0);
    expect(await guest.run(readPort)).to.equal('0');
    await echoSerial(guest, `${hub}.1`);
    expect(await addressOf(guest, `${hub}.1`)).to.equal(address);
    await watcher.stop();
    await daemon.stop();
    await untilGone(guest, hub);
  });

  // What needs no kernel of its own runs outside the guest, where it is many times quicker.
  it("runs the tutorial's commands, from the hub template on, and they print what it says", async () => {
    const tutorial = readFileSync('docs/tutorial.md', 'utf8');
    const steps = [...tutorial.matchAll(/```sh\n([^`]*)```(?:\n\n```\n([^`]*)\n```)?/g)];
    expect(steps).to.have.length(tutorial.split('```sh').length - 1);
    await guest.run('echo $SERVER localhost >/etc/hosts; dmesg --clear');
    let folder = file();
    for (const [, commands, printed = ''] of steps) {
      // This step boots a guest of its own, so try.test.ts runs it.
      if (commands.startsWith('m8hub try')) continue;
      const script = commands.replaceAll('sudo ', '');
      const inFolder = `cd ${folder}\n${script}`;
      folder = join(folder, /^cd (.*)/m.exec(script)?.[1] ?? '');
      let output = '';
      const shows = () => printed.split('\n').every((line) => output.includes(line));
      if (script.startsWith('m8hub serve')) {
        const daemon = outside.start(inFolder);
        await daemon.prints(/attach it with/);
        output = daemon.output;
      } else if (/m8hub|node|modprobe/.test(script)) {
        const { status, output: all } = await (commands.startsWith('sudo')
          ? guest.attempt(script)
          : outside.attempt(inFolder));
        expect(status, all).to.equal(printed.startsWith('FAIL') ? 1 : 0);
        output = all;
      } else {
        // It only looks, and Linux may not be that far yet.
        await eventually(
          async () => ((output = await guest.until(script)), shows()),
          () => output,
        );
      }
      expect(shows(), `${script}${output}`).to.equal(true);
    }
  });
});
