import { expect } from 'chai';
import { busRig } from './rig.js';

/** A pipe with `left` transactions of so many bit times. `began` gets the cycle of each, from the first frame's start. */
function pipeOn({ scheduler, clock }, cycles, left, more = {}) {
  const pipe = {
    port: 1,
    periodic: false,
    notBefore: 0,
    began: [],
    nextCycles: () => (pipe.began.length < left ? cycles : 0),
    cyclesToGo: () => 0,
    *transact() {
      pipe.began.push(clock.now - 12_000);
      yield cycles;
    },
    ...more,
  };
  scheduler.request(pipe);
  return pipe;
}

describe('the scheduler', () => {
  it('gives periodic pipes 90 % of each frame and no more, and the rest to the others (5.6.4)', () => {
    const rig = busRig();
    const [bulk, periodic] = [pipeOn(rig, 100, Infinity), pipeOn(rig, 1080, Infinity, { periodic: true })];
    rig.run(24_000);
    // What is left between the SOF's 36 bit times and EOF1 is 1132.
    expect([periodic.began.length, bulk.began.length]).to.eql([2 * 10, 2 * 11]);
    expect([periodic.began[0], periodic.began[10]]).to.eql([36, 12_036]);
  });

  it('lets a short transaction use the end of a frame that a long one does not fit', () => {
    const rig = busRig();
    rig.run(11_500);
    const [long, short] = [pipeOn(rig, 616, 1), pipeOn(rig, 168, 1)];
    rig.run(1000);
    expect([long.began, short.began]).to.eql([[12_036], [11_500]]);
  });

  it('gives pipes a transaction each in turn, however often one of them asks', () => {
    const rig = busRig();
    const [eager, other] = [pipeOn(rig, 100, 2), pipeOn(rig, 100, 2)];
    rig.scheduler.request(eager);
    rig.run(50);
    rig.scheduler.request(eager);
    rig.run(1000);
    expect([eager.began, other.began]).to.eql([
      [36, 236],
      [136, 336],
    ]);
  });

  it('starts each pipe that waits at its own cycle, and tells the pacer of the nearest', () => {
    const rig = busRig();
    const pipes = [5000, 3000].map((wait) => pipeOn(rig, 100, 1, { notBefore: 12_000 + wait, cyclesToGo: () => 7 }));
    expect(rig.scheduler.nextCompletion).to.equal(15_007);
    rig.run(6000);
    expect([pipes.map(({ began }) => began), rig.scheduler.nextCompletion]).to.eql([[[5000], [3000]], Infinity]);
  });

  it('starts nothing on a suspended bus, or in the 10 ms that a device has to recover (7.1.7.5)', () => {
    const rig = busRig();
    rig.bus.suspend();
    const pipe = pipeOn(rig, 100, 1);
    rig.run(60_000);
    rig.bus.resume();
    rig.run(40 * 12_000);
    expect(pipe.began[0] / 12_000).to.be.within(5 + 20 + 10, 5 + 20 + 10 + 1.01);
  });
});
