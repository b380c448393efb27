/** Wireshark, GTKWave and sigrok read what a killed daemon has left of a real host's traffic. */
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { Signal } from '../../common/signal.js';
import { TAPS } from '../../daemon/runtime/taps.js';
import { Vcd } from '../../daemon/service/capture/vcd.js';
import { Pcapng } from '../../daemon/service/capture/pcapng.js';
import { record } from '../daemon/service/capture/rig.js';
import { m8hub } from '../support/cli.js';
import { useTools } from '../support/debian.js';
import { hubWith, pattern, sourceSink } from '../support/devices.js';
import { scratch } from '../support/scratch.js';
import { diskOf, typeKeys, untilGone, watch } from './devices.js';
import { GUEST_EXPORTER, useLinux } from './linux.js';

const run = (command, ...words) => execFileSync(command, words, { encoding: 'utf8', stdio: 'pipe', maxBuffer: 1e9 });

/** A row of these fields for each packet that the filter lets through. */
function tshark(path, filter, ...fields) {
  const rows = run('tshark', '-r', path, '-Y', filter, '-T', 'fields', ...fields.flatMap((field) => ['-e', field]));
  return rows.split('\n').filter(Boolean);
}

describe('recordings', () => {
  useTools({ tshark: 'tshark', vcd2fst: 'gtkwave', 'sigrok-cli': 'sigrok-cli' });
  const file = scratch();

  it('give Wireshark each isochronous packet in its place', () => {
    const bench = hubWith(sourceSink({ onIn: (_, length) => pattern(length / 2, length) }));
    const format = new Pcapng('1-1', 'test');
    const parts = [format.header()];
    bench.machine.bus.traffic.events.listen((event) => parts.push(format.encode(event)));
    const packets = [
      { offset: 0, length: 4 },
      { offset: 4, length: 6 },
    ];
    bench.transfer({ endpoint: 0x83, length: 10, packets }, { port: 1 });
    bench.transfer({ endpoint: 0x03, length: 10, packets, data: pattern(10) }, { port: 1 });
    writeFileSync(file('iso.pcapng'), Buffer.concat(parts));
    const rows = tshark(file('iso.pcapng'), 'usb.iso.data', 'usb.src', 'usb.iso.iso_len', 'usb.iso.data');
    expect(rows).to.deep.equal(['1.11.3\t2,3\t0405,060708', 'host\t4,6\t00010203,040506070809']);
  });

  describe('in a ring, with a gap', () => {
    /** Records 800 ms of a tap, with a read in each, and a gap of 7 in the middle. Gives the files' paths. */
    async function ringOf(tap, name, format) {
      const [bench, events, flush] = [hubWith(sourceSink()), [], new Signal()];
      TAPS[tap](bench.machine, (event) => events.push(event), flush);
      for (let ms = 0; ms < 800; ms++, bench.advance(1), flush.emit()) {
        bench.transfer({ endpoint: 0x81, length: 64 }, { port: 1 });
      }
      events[200] = { cycle: events[200].cycle, lost: 7 };
      await record(file(`${tap}/${name}`), { bytes: 32_000, files: 100 }, events, format);
      const names = readdirSync(file(tap)).filter((one) => !one.startsWith('.'));
      expect(names).to.have.length.above(1);
      return names.map((one) => file(`${tap}/${one}`));
    }

    it('open in Wireshark file by file, with every packet and the count of those lost', async () => {
      const paths = await ringOf('transfers', 'bus.pcapng', new Pcapng('1-1', 'm8hub test'));
      const rows = paths.flatMap((path) => tshark(path, 'usb && !_ws.malformed', 'usb.urb_id', 'frame.comment'));
      expect(rows).to.have.length(2 * 800 - 1);
      expect(rows[200]).to.include('7 packets were lost before this one');
      expect(run('capinfos', paths[0])).to.match(/stat entries = 1/);
    });

    it('open in GTKWave and sigrok file by file', async () => {
      let unknown = 0;
      for (const path of await ringOf('wires', 'bus.vcd', new Vcd('1-1', 'm8hub test'))) {
        run('vcd2fst', path, file('part.fst'));
        const dump = run('fst2vcd', file('part.fst'));
        const [, running] = /\$var wire 1 (\S+) running/.exec(dump);
        expect(dump).to.include(`\n1${running}\n`);
        unknown += dump.split(`\nx${running}\n`).length - 1;
        const decoder = ['-P', 'timing:data=frame[0]', '-A', 'timing=time'];
        expect(run('sigrok-cli', '-I', 'vcd:downsample=1000', '-i', path, ...decoder)).to.include('1.000 ms');
      }
      expect(unknown).to.equal(1);
    });
  });

  describe('of Linux using a high-speed disk and a keyboard, through faults', () => {
    const { guest, outside, serve } = useLinux();
    const captured = (filter, ...fields) => tshark(file('hub.pcapng'), filter, ...fields);

    before(async () => {
      const busid = await guest.run('export-gadget disk high');
      const keyboard = await guest.run('export-gadget keyboard');
      // The gadget's own answer to MODE SENSE has SCSI-2's 10-byte caching page, which Wireshark calls malformed
      // however it is captured. With this quirk Linux does not ask.
      await guest.run('modprobe usb-storage quirks=1209:000d:w; modprobe -a sd_mod usbhid hid-generic evdev');
      const daemon = await serve(
        `--port 1=usbip://${GUEST_EXPORTER}/${busid} --port 2=usbip://${GUEST_EXPORTER}/${keyboard} \
        --capture ${file('hub.pcapng')} --trace ${file('hub.vcd')} --record ${file('hub.m8rec')}`,
      );
      const { hub } = await watch(guest);
      const disk = await diskOf(guest, `${hub}.1`);
      await guest.run(`printf 'a mark on block 1000' | dd of=${disk} bs=512 seek=1000 conv=sync,fsync status=none
        dd if=${disk} of=/dev/null bs=512 skip=1000 count=8 iflag=direct status=none`);
      await typeKeys(guest, `${hub}.2`);
      await outside.run(`m8hub ctl fault drop 1 --endpoint 1in --count 1; m8hub ctl fault delay 1 --rate 0.3 --ms 5
        m8hub ctl fault over-current 3`);
      await guest.run(`dd if=${disk} of=/dev/null bs=64k count=8 iflag=direct status=none`);
      // With nothing left to ask, the host gives the kill no transfer to come between the two files.
      await outside.run('m8hub ctl fault clear; m8hub ctl unplug 1; m8hub ctl unplug 2');
      for (const port of [1, 2]) await untilGone(guest, `${hub}.${port}`);
      await guest.run('sleep 2');
      await daemon.stop('SIGKILL');
    });

    it('have nothing that Wireshark finds malformed', () => {
      expect(captured('usb', 'frame.number')).to.have.length.above(100);
      expect(captured('_ws.malformed || _ws.expert.severity == error', 'frame.number', '_ws.col.Info')).to.eql([]);
    });

    it('show it the enumeration of the hub, and of the disk behind it', () => {
      expect(captured('usb.idVendor', 'usb.src', 'usb.idVendor', 'usb.idProduct')).to.include('1.1.0\t0x1209\t0x0001');
      expect(captured('usbhub.setup.PortFeatureSelector == 4', 'usbhub.setup.Port')).to.include('1');
      expect(captured('usb.bInterfaceClass == 8 && usb.bInterfaceNumber', 'usb.src')).to.include('1.11.0');
      expect(captured('usb.src == "1.11.0" && usb.wMaxPacketSize', 'usb.wMaxPacketSize')).to.include('512,512');
    });

    it('show it the SCSI read, with its data', () => {
      expect(captured('scsi_sbc.opcode == 0x28', 'scsi_sbc.rdwr10.lba')).to.include('1000');
      expect(captured('usb.dst == "host" && frame contains "a mark on block 1000"', 'usb.src')).to.include('1.11.1');
    });

    it('replay to the cycle, and give the same capture again', async () => {
      expect(captured('usb.urb_status == -71', 'usb.src')).to.include('1.11.1');
      const { status, stdout } = await m8hub('replay', file('hub.m8rec'), '--capture', file('again.pcapng'));
      expect(stdout).to.match(/all \d{3,} answers are the same in .*, to the cycle\n$/);
      expect(status).to.equal(0);
      expect(readFileSync(file('again.pcapng')).equals(readFileSync(file('hub.pcapng')))).to.equal(true);
    });

    it('open in GTKWave, with a frame number for each millisecond', () => {
      run('vcd2fst', file('hub.vcd'), file('hub.fst'));
      const dump = run('fst2vcd', file('hub.fst'));
      const [, sof] = /\$var wire 1 (\S+) sof/.exec(dump);
      const bits = [...dump.matchAll(/\$var wire 1 (\S+) frame ?\[\d+\]/g)].map(([, code]) => code);
      const [levels, frames] = [{}, []];
      for (const line of dump.split('\n')) {
        if (/^[01]/.test(line)) levels[line.slice(1)] = line[0];
        if (line === `0${sof}`) frames.push(parseInt(bits.map((code) => levels[code]).join(''), 2));
      }
      const last = frames.slice(-1000);
      expect(last).to.deep.equal(last.map((_, index) => (last[0] + index) % 2048));
      expect(last).to.have.length(1000);
    });

    it('open in sigrok, which times the reset of the port at 10 to 20 ms', () => {
      const decoder = ['-P', 'timing:data=port1_reset', '-A', 'timing=time'];
      const times = run('sigrok-cli', '-I', 'vcd:downsample=10000', '-i', file('hub.vcd'), ...decoder);
      expect(Number(/([\d.]+) ms/.exec(times.split('\n')[0])[1])).to.be.within(10, 20);
    });
  });
});
