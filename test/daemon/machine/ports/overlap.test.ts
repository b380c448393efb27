import { expect } from 'chai';
import fc from 'fast-check';
import { ForwardedPipe } from '../../../../daemon/machine/ports/forwarded-pipe.js';
import { Sequencer } from '../../../../daemon/machine/ports/sequencer.js';
import { LoadMeter } from '../../../../daemon/machine/export/load-meter.js';
import { failure, isIn, received, sent } from '../../../../descriptors/transfer.js';
import { busRig } from '../controller/rig.js';

const MS = 12_000;
/** USB 1.1, table 5-6. */
const BYTES_PER_MS = 1216;
const BULK = { type: 'bulk', packetSize: 64, interval: 0 };
const read = (length) => ({ endpoint: 0x81, length });
const write = (length) => ({ endpoint: 0x01, length, data: new Uint8Array(length) });

/** A pipe to a device that needs `share` of a full-speed bus's time for its bytes. `got` has the cycle of each arrival. */
function piped({ scheduler, clock }, share, port = 1) {
  const got = [];
  const device = {
    submit(transfer, done) {
      got.push(clock.now);
      const answer = isIn(transfer) ? received(transfer, new Uint8Array(transfer.length)) : sent(transfer);
      const alarm = clock.alarm(() => done(answer));
      alarm.after(Math.ceil((share * MS * transfer.length) / BYTES_PER_MS));
      return () => alarm.isSet && (alarm.cancel(), done(failure(transfer, -104)));
    },
  };
  const sequencers = { toDevice: new Sequencer(scheduler), toHost: new Sequencer(scheduler) };
  const pipe = new ForwardedPipe(scheduler, port, device, false, sequencers);
  /** Keeps one transfer in flight. */
  const repeat = (transfer, ended) => {
    const since = clock.now;
    pipe.submit(transfer, BULK, () => (ended(since), repeat(transfer, ended)));
  };
  return { pipe, got, repeat };
}

describe("a device's time and the bus's", () => {
  for (const make of [read, write]) {
    for (const share of [0, 0.03, 0.5, 1, 3]) {
      it(`overlap in ${make.name}s, with a device that needs ${share} of the bus's time`, () => {
        const rig = busRig();
        const took = [];
        piped(rig, share).repeat(make(65_536), (since) => took.push((rig.clock.now - since) / MS));
        while (took.length < 3) rig.run(10 * MS);
        const slowerMs = (Math.max(share, 1) * 65_536) / BYTES_PER_MS;
        expect(took.slice(1).map((ms) => ms / slowerMs)).to.satisfy((ratios) =>
          ratios.every((ratio) => ratio > 0.999 && ratio < 1.005),
        );
      });
    }
  }

  it('never let the ports together carry more than the bus, nor a transfer end before its packets could', () => {
    const port = fc.record({
      make: fc.constantFrom(read, write),
      packets: fc.integer({ min: 1, max: 300 }),
      share: fc.constantFrom(0, 0.3, 1, 1, 2),
    });
    fc.assert(
      fc.property(fc.array(port, { minLength: 1, maxLength: 4 }), (ports) => {
        const rig = busRig();
        let crossed = 0;
        ports.forEach(({ make, packets, share }, index) =>
          piped(rig, share, index + 1).repeat(make(64 * packets), (since) => {
            crossed += packets;
            expect(rig.clock.now - since).to.be.at.least(packets * 8 * (13 + 64));
            expect(crossed).to.be.at.most(19 * (rig.clock.now / MS - 1) + 1);
          }),
        );
        rig.run(100 * MS);
        expect(crossed).to.be.above(0);
      }),
      { seed: 15, numRuns: 40 },
    );
  });

  it('take nothing from other ports for a read that waits', () => {
    const rig = busRig();
    piped(rig, 1000, 2).pipe.submit(read(65_536), BULK, () => {});
    let ends = 0;
    piped(rig, 0).repeat(read(BYTES_PER_MS), () => ends++);
    rig.run(50 * MS);
    expect(ends).to.equal(50);
  });

  it('do not overlap on a suspended bus', () => {
    const rig = busRig();
    const { pipe } = piped(rig, 5);
    rig.bus.changed.listen(() => pipe.wake());
    let endedAt;
    pipe.submit(read(10 * BYTES_PER_MS), BULK, () => (endedAt = rig.clock.now));
    rig.bus.suspend();
    rig.run(18 * MS);
    rig.bus.resume();
    rig.run(100 * MS);
    // The resume and the recovery take 30 ms (7.1.7.5).
    expect(endedAt / MS - 1).to.be.closeTo(18 + 30 + 10, 0.2);
  });

  it('keep a write whose port is shut on its last packets from a device that takes no time', () => {
    const rig = busRig();
    const { pipe, got } = piped(rig, 0);
    const statuses = [];
    for (const ms of [20, 9]) {
      pipe.submit(write(10 * BYTES_PER_MS), BULK, ({ status }) => statuses.push(status));
      rig.run(ms * MS);
    }
    pipe.abortAll(-71);
    rig.run(20 * MS);
    expect([statuses, got.length]).to.eql([[0, -71], 1]);
  });

  it('show as no more than a full bus in any second', () => {
    const rig = busRig();
    const meter = new LoadMeter(rig.scheduler);
    piped(rig, 1).repeat(read(700 * BYTES_PER_MS), () => {});
    const loads = [1, 2, 3].map(() => (rig.run(1000 * MS), meter.loads[1]));
    expect(Math.max(...loads)).to.be.within(0.97, 1);
  });
});
