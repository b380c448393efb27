import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { getPortStatus, PortFeature, setPortFeature } from '../../../descriptors/hub.js';
import { setConfiguration } from '../../../descriptors/setup.js';
import { controlTransfer } from '../../../descriptors/transfer.js';
import { edited } from '../../firmware/hub/rig.js';
import { paced } from './rig.js';

const MS = 12_000;

/** The hub, but that it does `deed` in the tick that counts a byte of RAM down to 0. */
const doing = (deed) =>
  edited([
    [
      'lib/main.asm',
      '        call    watch_bus\n',
      ` call watch_bus\n mov A, [FREE_RAM]\n cmp A, 0\n jz leave_interrupt\n dec [FREE_RAM]\n jnz leave_interrupt\n${deed}\n`,
    ],
  ]);

/** Lights the fuse on an attached hub with a powered port. */
function lit(firmware, ticks) {
  const rig = paced(firmware);
  rig.attach();
  for (const setup of [setConfiguration(1), setPortFeature(1, PortFeature.PORT_POWER), getPortStatus(1)]) {
    rig.submit(controlTransfer(setup));
  }
  rig.run(20);
  rig.chip.ram.bytes[firmware.symbols.get('FREE_RAM').value] = ticks;
  rig.call('status');
  return rig;
}

describe('a machine that sleeps in tickless idle', () => {
  for (const [name, deed, signalOf] of [
    ['lets the watchdog bite', 'hang: jmp hang', ({ chip }) => chip.power.changed],
    ['leaves the bus', ' mov A, 3\n iowr USB_CONTROL', ({ bus }) => bus.connectionChanged],
    ["switches a port's power", ' mov A, 0FFh\n iowr P0_DATA', ({ chip }) => chip.gpio.changed],
    ['enables a port', ' mov A, 1\n iowr HUB_ENABLE', ({ chip }) => chip.hub.changed],
  ]) {
    it(`is awake when its firmware ${name}`, () => {
      const firmware = doing(deed);
      for (const ticks of [97, 150, 233]) {
        const rig = lit(firmware, ticks);
        const since = rig.chip.clock.now;
        const lateMs = [];
        signalOf(rig).listen(
          () => rig.chip.clock.now - since > (ticks - 1) * 1.024 * MS && lateMs.push(rig.behindMs()),
        );
        expect(rig.run(ticks)).to.be.below(20);
        rig.run(10);
        expect(lateMs[0]).to.be.within(-0.3, 1);
      }
    });
  }

  it('has a report out at the poll that finds it', () => {
    const rig = lit(doing(''), 0);
    rig.submit({ endpoint: 0x81, length: 1, interval: 32 });
    const before = rig.results().length;
    expect(rig.run(400)).to.be.below(50);
    rig.call('inject', { kind: 'over-current', port: 1, on: true });
    rig.run(200);
    const [{ result, dueMs, toldMs }] = rig.results().slice(before);
    expect([...result.data]).to.eql([0b10]);
    expect(dueMs - toldMs).to.be.within(0, 0.3);
  });

  it('ends up as one that runs every cycle does, whatever comes and when', () => {
    const count = ' mov A, 3\n mov [FREE_RAM], A\n iord IO.TIMER_LOW\n add A, [FREE_RAM + 1]\n mov [FREE_RAM + 1], A';
    const firmware = doing(count);
    const request = (setup) => (rig) => rig.submit(controlTransfer(setup));
    const deed = fc.constantFrom(
      request(getPortStatus(1)),
      request(setPortFeature(2, PortFeature.PORT_POWER)),
      (rig) => rig.submit({ endpoint: 0x81, length: 1, interval: 64 }),
      (rig) => rig.call('inject', { kind: 'over-current', port: 1, on: true }),
      (rig) => rig.call('inject', { kind: 'suspend' }),
      (rig) => rig.call('powerCycle'),
    );
    let leaps = 0;
    const play = (steps, traced) => {
      const rig = lit(firmware, 1);
      const countFrames = sinon.spy(rig.bus, 'countFrames');
      let atMs = 2000.1;
      if (traced) rig.chip.interrupts.taken.listen(() => {});
      for (const [frames, act] of [...steps, [300, () => {}]]) {
        rig.runTo((atMs += frames + 2));
        act(rig);
      }
      leaps += countFrames.callCount;
      const { cpu, ram } = rig.chip;
      const told = rig.heard.map((message) => ({ ...message, toldMs: 0, value: 0 }));
      return [told, rig.bus.frames, cpu.pc, cpu.cycle, ram.bytes, rig.chip.clock.pending.map(({ due }) => due)];
    };
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.nat(300), deed), { maxLength: 6 }), (steps) => {
        expect(play(steps, false)).to.eql(play(steps, true));
      }),
      { seed: 15, numRuns: 15 },
    );
    expect(leaps).to.be.above(100);
  });

  it('does not wake for a pin that nothing is wired to', () => {
    const blink = ' mov A, 2\n mov [FREE_RAM], A\n iord P1_DATA\n xor A, 4\n iowr P1_DATA\n inc [FREE_RAM + 1]';
    const firmware = doing(blink);
    const rig = lit(firmware, 1);
    expect(rig.run(200)).to.be.below(10);
    expect(rig.chip.ram.bytes[firmware.symbols.get('FREE_RAM').value + 1]).to.be.above(97);
  });

  it('wakes once a frame for firmware that never idles', () => {
    const rig = lit(edited([['lib/main.asm', 'main_loop:\n', 'main_loop:\n inc [FREE_RAM]\n']]), 0);
    rig.run(10);
    expect(rig.run(100)).to.be.within(100, 115);
  });
});
