import { expect } from 'chai';
import { Pcapng } from '../../../../daemon/service/capture/pcapng.js';
import { Vcd } from '../../../../daemon/service/capture/vcd.js';
import { Signal } from '../../../../common/signal.js';
import { Bench } from '../../../../daemon/machine/bench/bench.js';
import { TAPS } from '../../../../daemon/runtime/taps.js';
import { pinStorm } from '../../../support/storm.js';
import { delayOf, levelOf, watchWires, wireOf, WIRES } from '../../../../daemon/machine/probes/wires.js';
import { PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { getDescriptor } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { hubWith, sourceSink } from '../../../support/devices.js';

const bytes = (...rows) => Buffer.from(rows.join('').replaceAll(' ', ''), 'hex');

describe('a capture', () => {
  const format = new Pcapng('3-1', 'test');

  it("has a request as Linux's usbmon does, in an enhanced packet block", () => {
    const transfer = controlTransfer(getDescriptor(1, 0, 18));
    const event = {
      id: 7,
      cycle: 12 * 2_000_003,
      port: 0,
      address: 1,
      transfer,
      shape: { type: 'control', interval: 0 },
    };
    expect(format.encode(event)).to.deep.equal(
      bytes(
        '06000000 60000000', // block type, and length
        '00000000 00000000 83841e00', // interface 0, at 2,000,003 us
        '40000000 40000000', // captured and whole length
        '0700000000000000 53 02 80 01 0300', // id, 'S', control, endpoint, device, bus
        '00 3c', // there is a setup packet; no data, '<'
        '0200000000000000 03000000', // seconds and microseconds
        '8dffffff 12000000 00000000', // -EINPROGRESS, 18 bytes asked for, none here
        '80 06 0001 0000 1200', // the setup packet
        '00000000 00000000 00020000 00000000', // interval, start frame, URB_DIR_IN, no descriptors
        '60000000',
      ),
    );
  });

  it('keeps the first 256 KiB of a long transfer, and its true length', () => {
    const transfer = { endpoint: 1, length: 2 ** 20, data: new Uint8Array(2 ** 20) };
    const events = new Signal();
    let tapped;
    TAPS.transfers({ bus: { traffic: { events } } }, (event) => (tapped = event));
    events.emit({ id: 1, cycle: 0, port: 1, transfer, shape: { type: 'bulk', interval: 0 } });
    expect(tapped.transfer.data.buffer.byteLength).to.equal(2 ** 18);
    const block = format.encode(tapped);
    expect([block.readUInt32LE(20), block.readUInt32LE(24), block.length]).to.eql([
      2 ** 18,
      2 ** 20 + 64,
      2 ** 18 + 32,
    ]);
  });
});

describe('a trace', () => {
  function traced(act, bench = hubWith()) {
    const stretches = [];
    const flush = new Signal();
    const stop = watchWires(bench.machine, (stretch) => stretches.push(stretch), flush);
    const initial = stretches[0].levels;
    act(bench, stop);
    flush.emit();
    const changes = stretches.flatMap(({ cycle, changes: packed }) =>
      Array.from(packed, (one) => ({ cycle: cycle + delayOf(one), wire: wireOf(one), value: levelOf(one) })),
    );
    const of = (name) => changes.filter(({ wire }) => WIRES[wire].name === name);
    return { bench, initial, changes, of };
  }
  const risingGaps = (changes) => {
    const cycles = changes.filter(({ value }) => value).map(({ cycle }) => cycle);
    return [...new Set(cycles.slice(1).map((cycle, index) => cycle - cycles[index]))];
  };

  it('has a frame every 12,000 cycles, and the timer interrupt every 12,288', () => {
    const { of, initial } = traced((bench) => bench.advance(50));
    expect(initial).to.have.length(WIRES.length);
    expect([risingGaps(of('sof')), risingGaps(of('irq_timer_1024us'))]).to.eql([[12_000], [12_288]]);
  });

  it('follows a port from power to enable, and its sense pin', () => {
    const { changes } = traced((bench) => {
      bench.plug(2, sourceSink());
      for (const feature of [PortFeature.PORT_POWER, PortFeature.PORT_RESET]) {
        bench.control(setPortFeature(2, feature));
        bench.advance(30);
      }
      bench.setOverCurrent(2, true);
    });
    const story = changes
      .map(({ wire, value }) => `${WIRES[wire].name}=${value}`)
      .filter((one) => /^(P|port)/.test(one));
    expect(story.slice(0, 4)).to.eql(['P0_1=0', 'port2_power=1', 'port2_connect=1', 'port2_reset=1']);
    expect(story.slice(4)).to.have.members(['port2_reset=0', 'port2_enable=1', 'P0_5=0', 'port2_over_current=1']);
  });

  it('changes nothing in the machine, and hears nothing once stopped', () => {
    const state = ({ machine: { chip } }) => [chip.cpu.cycle, chip.cpu.pc, chip.ram.bytes];
    const { bench, changes } = traced((one, stop) => (one.advance(20), stop(), one.advance(20)));
    const plain = hubWith();
    plain.advance(40);
    expect(state(bench)).to.eql(state(plain));
    expect(changes.at(-1).cycle / 12_000).to.be.at.most(bench.nowMs - 20);
  });

  it('has every edge of a pin that the main loop toggles', () => {
    const bench = new Bench(pinStorm());
    bench.advance(150);
    const levels = [];
    const { gpio } = bench.machine.chip;
    gpio.changed.listen(() => levels.push(gpio.level('P1.2')));
    const { of } = traced(() => bench.advance(10), bench);
    expect(levels).to.have.length.above(4000);
    expect(of('P1_2').map(({ value }) => value)).to.eql(levels);
  });

  it('has every wire unknown in a gap, and gives them all again after it', () => {
    const format = new Vcd('1-1', 'test');
    const lines = (event) => `${format.encode(event)}`.trim().split('\n');
    const stretch = (cycle, sof) => ({ cycle, levels: sof.padEnd(WIRES.length, '0'), changes: [] });
    const every = (level) => WIRES.map((_, wire) => `${level}w${wire.toString(36)}`);
    expect(lines(stretch(12, '0'))).to.eql(['#100', ...every(0)]);
    expect(lines(stretch(24, '1'))).to.eql(['#200', '1w0']);
    const comment = '$comment 5 changes were lost here $end';
    expect(lines({ cycle: 36, lost: 5 })).to.eql(['#300', '$dumpoff', ...every('x'), '$end', comment]);
    expect(lines(stretch(48, '0'))).to.eql(['#400', '$dumpon', ...every(0), '$end']);
  });
});
