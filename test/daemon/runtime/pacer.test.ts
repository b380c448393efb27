import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { DEFAULT_WIRING } from '../../../daemon/machine/board/board.js';
import { Pacer } from '../../../daemon/runtime/pacer.js';
import { Runner } from '../../../daemon/runtime/runner.js';
import { getPortStatus } from '../../../descriptors/hub.js';
import { setConfiguration } from '../../../descriptors/setup.js';
import { controlTransfer } from '../../../descriptors/transfer.js';
import { assemble } from '../../../firmware/assembler/assemble.js';
import { HUB } from '../../support/devices.js';
import { paced } from './rig.js';

describe('the pacer', () => {
  it('keeps exact counts of frames and timer interrupts for an hour, across 2^31 and 2^32 cycles', function () {
    this.timeout(100_000);
    // The CPU is held for most of each frame, which keeps the hour short and has no bearing on what is counted.
    const rig = paced(assemble('spin: mov A, 6\n iowr 20h\n iowr 26h\n jmp spin'));
    rig.run(2000);
    rig.chip.interrupts.taken.listen(() => {});
    rig.call('status');
    const counts = { frames: 0, 2: 0, 3: 0 };
    rig.chip.interrupts.raised.listen((source) => counts[source]++);
    rig.bus.frameBegan.listen(() => {
      counts.frames++;
      rig.chip.cpu.cycle += 11_990;
    });
    const endMs = rig.nowMs + 3_600_000;
    rig.run(3_599_900);
    rig.nowMs = endMs;
    rig.turn();
    expect(rig.chip.clock.now).to.be.above(10 * 2 ** 32);
    expect(counts).to.eql({ frames: 3_600_000, 2: 28_125_000, 3: 3_515_625 });
    expect([rig.runner.exported.resets.watchdog, rig.pacer.status.slips]).to.eql([0, 0]);
  });

  it('never drifts, however unevenly it is woken', () => {
    fc.assert(
      fc.property(
        fc.array(fc.double({ min: 0, max: 5, noNaN: true }), { minLength: 500, maxLength: 1000 }),
        (delays) => {
          let [nowMs, cycle] = [1e9, 0];
          const machine = {
            cycle: () => cycle,
            watched: () => true,
            held: () => false,
            nextCompletion: () => Infinity,
            nextTransaction: () => 0,
            nextVisibleEvent: (limit) => limit,
            runUntil: (to) => ((cycle = Math.max(cycle, to)), true),
          };
          const pacer = new Pacer(machine, () => nowMs);
          for (const delayMs of delays) {
            nowMs = Math.max(nowMs, pacer.planWaking()) + delayMs;
            pacer.runTo(nowMs);
          }
          expect((nowMs - 1e9) * 12_000 - cycle).to.be.within(-0.01, 1.01);
        },
      ),
      { seed: 5, numRuns: 30 },
    );
  });

  for (const [stallMs, slips] of [
    [1, 0],
    [50, 0],
    [10_000, 1],
  ]) {
    it(`hides a stall of ${stallMs} ms from firmware, and ${slips ? 'gives the time up, saying so once' : 'makes it good'}`, () => {
      const rig = paced();
      rig.attach();
      const [sofs, states] = [[], []];
      // As a trace does, which has every frame run.
      rig.chip.interrupts.taken.listen(() => {});
      rig.submit(controlTransfer(setConfiguration(1)));
      rig.submit({ endpoint: 0x81, length: 1, interval: 1 });
      rig.bus.frameBegan.listen(() => sofs.push(rig.chip.clock.now));
      rig.chip.power.changed.listen(() => states.push(rig.chip.power.state));
      rig.run(10);
      rig.call('status');
      rig.nowMs += stallMs;

      // A request that comes at the end of the stall is answered long before the catch-up is over.
      const [sinceMs, framesBefore] = [rig.nowMs, sofs.length];
      rig.submit(controlTransfer(getPortStatus(1)));
      rig.run(2);
      expect(rig.results()).to.have.length(2);
      while (rig.nowMs < sinceMs + 500) {
        rig.run(1);
        expect(sofs.length - framesBefore).to.be.at.most(1.25 * (rig.nowMs - sinceMs) + 9);
      }

      expect(new Set(sofs.slice(1).map((cycle, index) => cycle - sofs[index]))).to.eql(new Set([12_000]));
      expect(states).to.eql([]);
      expect([rig.pacer.status.slips, rig.warnings().length]).to.eql([slips, slips]);
      expect(rig.pacer.status.slipMs).to.be.closeTo(slips * stallMs, slips * 1.1);
      // In the middle of a frame, there is no poll to run ahead to.
      rig.nowMs += 1.5;
      rig.turn();
      expect(rig.behindMs()).to.be.closeTo(rig.pacer.status.slipMs, 0.001);
    });
  }

  it('starts no transfer in the past after a stall, if the bus was idle', () => {
    const rig = paced();
    rig.attach();
    rig.call('status');
    const sentMs = (rig.nowMs += 50);
    rig.submit(controlTransfer(getPortStatus(1)));
    rig.run(1);
    expect(rig.results()[0].dueMs - sentMs).to.be.within(0.25, 0.53);
  });

  it("takes no notice of the system's date", () => {
    const clock = sinon.useFakeTimers({ now: 1e12, toFake: ['Date', 'performance', 'hrtime'] });
    try {
      const runner = new Runner({ firmware: HUB, wiring: DEFAULT_WIRING, keepRemoteWakeup: false });
      for (const date of [0, 4e12, 1e12]) {
        clock.setSystemTime(date);
        clock.tick(100);
        runner.turn(() => undefined);
      }
      expect([runner.exported.machine.chip.clock.now, runner.pacer.status.slips]).to.eql([300 * 12_000, 0]);
    } finally {
      clock.restore();
    }
  });

  it('wakes seldom with no host, and seldom for an idle one', () => {
    const rig = paced();
    rig.run(300);
    expect(rig.run(1000)).to.be.below(10);
    rig.attach();
    rig.submit(controlTransfer(setConfiguration(1)));
    rig.submit({ endpoint: 0x81, length: 1, interval: 128 });
    rig.run(1000);
    expect(rig.run(1000)).to.be.below(12);
    expect(rig.results()).to.have.length(1);
  });

  it('starts a request at the time of its sending, and has the answer ready before its time on the wire is over', () => {
    const rig = paced();
    rig.attach();
    for (let trip = 0; trip < 20; trip++) {
      rig.run(100);
      rig.runner.planWaking();
      const sentMs = (rig.nowMs += 0.37 * trip + 0.5);
      rig.send({ type: 'submit', device: 1, id: trip, transfer: controlTransfer(getPortStatus(1)) });
      rig.nowMs += 0.08;
      for (rig.turn(); rig.results().length === trip;) rig.run(0.001);
      const { dueMs, toldMs } = rig.results().at(-1);
      // Three transactions, 125 us apart; and a fourth if the end of a frame or a NAK is in the way.
      expect(dueMs - sentMs).to.be.within(0.25, 0.53);
      expect(dueMs - toldMs).to.be.within(0, 0.3);
    }
  });

  it('makes way for other machines when its turn is over, and goes on from there', () => {
    const rig = paced();
    rig.attach();
    rig.chip.probe = () => false;
    rig.call('status');
    // Each frame takes this machine half a millisecond.
    rig.bus.frameBegan.listen(() => (rig.nowMs += 0.5));
    rig.nowMs += 6;
    const sinceMs = rig.nowMs;
    rig.turn();
    expect([rig.nowMs - sinceMs, rig.runner.planWaking()]).to.eql([0.5, rig.nowMs]);
    rig.run(30);
    expect(rig.behindMs()).to.be.below(1.5);
  });
});
