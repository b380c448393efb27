import { expect } from 'chai';
import { Turns } from '../../../daemon/runtime/turns.js';

/** A thread on a fake clock. Reading the clock takes a little time, as it does on a real one. */
function thread({ machines, turnMs = 0.05, sleepMs = 50, lateMs = 0 }) {
  let nowMs = 1234.5678;
  const turns = new Turns(() => (nowMs += 0.001));
  const scheduled = Array.from({ length: machines }, () => {
    let wakeMs = 0;
    return {
      ended: false,
      closed: false,
      startedMs: undefined,
      attend(atMs) {
        this.startedMs ??= atMs;
        if (wakeMs > atMs) return wakeMs;
        nowMs += turnMs;
        wakeMs = nowMs + sleepMs;
        return wakeMs;
      },
      close() {
        this.closed = true;
      },
    };
  });
  for (const machine of scheduled) turns.add(machine);

  /** Runs until the last machine has started, and returns the number of rounds. */
  function run() {
    for (let rounds = 1; ; rounds++) {
      turns.closeEnded();
      turns.runRound();
      if (scheduled.at(-1).startedMs !== undefined) return rounds;
      turns.sleep((timeoutMs) => (nowMs += timeoutMs + lateMs));
    }
  }
  function gaps() {
    const times = scheduled.map(({ startedMs }) => startedMs).filter((ms) => ms !== undefined);
    return times.slice(1).map((ms, index) => ms - times[index]);
  }
  return { turns, scheduled, run, gaps };
}

describe('the machines of a thread', () => {
  for (const lateMs of [0, 0.07]) {
    it(`start in order after 8 ms of sleep each, without spinning, when sleeps end ${lateMs} ms late`, () => {
      const { run, gaps } = thread({ machines: 64, lateMs });
      // A round is for a start, or for a machine whose sleep of 50 ms is over.
      expect(run()).to.be.below(64 + (64 * 64 * 10) / 50);
      expect(gaps()).to.have.length(63);
      for (const gap of gaps()) expect(gap).to.be.within(8, 11);
    });
  }

  it('start 200 ms apart in a thread that never sleeps', () => {
    const { run, gaps } = thread({ machines: 4, turnMs: 1, sleepMs: 0 });
    run();
    for (const gap of gaps()) expect(gap).to.be.within(200, 204);
  });

  it('do not count the wait for a processor as sleep', () => {
    const { run, gaps } = thread({ machines: 2, sleepMs: 0.1, lateMs: 10 });
    run();
    expect(gaps()[0]).to.be.within(200, 211);
  });

  it('do not wait for those that were stopped before they started, which are closed', () => {
    const { scheduled, run, gaps } = thread({ machines: 64 });
    const stopped = scheduled.slice(1, -1);
    for (const machine of stopped) machine.ended = true;
    run();
    expect(gaps()).to.have.length(1);
    expect(gaps()[0]).to.be.within(8, 9);
    expect(scheduled.filter(({ closed }) => closed)).to.eql(stopped);
  });

  it('are closed once when they end', () => {
    const { turns, scheduled, run } = thread({ machines: 2 });
    run();
    scheduled[0].ended = true;
    expect([turns.closeEnded(), turns.closeEnded()]).to.eql([true, false]);
    expect(scheduled.map(({ closed }) => closed)).to.eql([true, false]);
  });
});
