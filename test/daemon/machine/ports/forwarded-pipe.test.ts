import { expect } from 'chai';
import { ForwardedPipe } from '../../../../daemon/machine/ports/forwarded-pipe.js';
import { Sequencer } from '../../../../daemon/machine/ports/sequencer.js';
import { request } from '../../../../descriptors/setup.js';
import { controlTransfer, failure, isIn, received, sent } from '../../../../descriptors/transfer.js';
import { pattern } from '../../../support/devices.js';
import { busRig } from '../controller/rig.js';

const MS = 12_000;
const BULK = { type: 'bulk', packetSize: 64, interval: 0 };
const CONTROL = { ...BULK, type: 'control' };
const ISOCHRONOUS = { type: 'isochronous', packetSize: 64, interval: 1 };
const read = (length = 8) => ({ endpoint: 0x81, length });
const write = (length = 8) => ({ endpoint: 0x01, length, data: pattern(length) });
const stream = () => ({ ...read(16), packets: [0, 8].map((offset) => ({ offset, length: 8 })) });

/** A pipe whose device answers only when the test does it, even after an unlink. `ends` has the jobs as they end. */
function piped(shape = BULK) {
  const rig = busRig();
  const [jobs, ends] = [new Map(), []];
  const device = {
    submit(transfer, done) {
      const job = jobs.get(transfer);
      job.arrivals.push(rig.clock.now - MS);
      job.end = done;
      return () => job.unlinks++;
    },
  };
  const sequencers = { toDevice: new Sequencer(rig.scheduler), toHost: new Sequencer(rig.scheduler) };
  const pipe = new ForwardedPipe(rig.scheduler, 1, device, false, sequencers);
  rig.bus.changed.listen(() => pipe.wake());
  function send(transfer) {
    const job = { index: jobs.size, arrivals: [], unlinks: 0 };
    jobs.set(transfer, job);
    job.answer = (bytes = transfer.length) =>
      job.end(isIn(transfer) ? received(transfer, new Uint8Array(bytes)) : sent(transfer));
    job.giveBack = () => job.end(failure(transfer, -104));
    job.unlink = pipe.submit(transfer, shape, (result) => {
      Object.assign(job, { result, endedAt: rig.clock.now - MS });
      ends.push(job.index);
    });
    return job;
  }
  return { ...rig, pipe, send, ends };
}

describe("a pipe to a port's device", () => {
  for (const [name, shape, transfer, answerBytes, out, back] of [
    ['a write', BULK, write(70), 0, [64, 6], []],
    ['a write that ends with an empty packet', BULK, { ...write(64), zeroPacket: true }, 0, [64, 0], []],
    ['a read that is cut short', BULK, read(200), 128, [], [64, 64, 0]],
    ['a request without data', CONTROL, controlTransfer(request(0x40, 1)), 0, [8], [0]],
    ['a request that writes', CONTROL, controlTransfer(request(0x40, 1, 0, 0, 70), pattern(70)), 0, [8, 64, 6], [0]],
    ['a request that reads', CONTROL, controlTransfer(request(0xc0, 1, 0, 0, 99)), 70, [8], [64, 6, 0]],
  ]) {
    it(`charges ${name} 13 bytes a packet and its data, before the device has it and after (5.8.4)`, () => {
      const cycles = (packets) => packets.reduce((sum, bytes) => sum + 8 * (13 + bytes), 0);
      const { send, run, scheduler } = piped(shape);
      run(100);
      const job = send(transfer);
      run(cycles(out));
      job.answer(answerBytes);
      run(5000);
      expect([job.arrivals, job.endedAt]).to.eql([[100 + cycles(out)], 100 + cycles(out) + cycles(back)]);
      expect(scheduler.busyCycles[1]).to.equal(cycles(out) + cycles(back));
    });
  }

  it('gives a stream to the device at once, ends it no sooner than its last frame, and names its first', () => {
    const { send, run, scheduler } = piped(ISOCHRONOUS);
    const jobs = [send(stream()), send(stream())];
    expect(jobs.map(({ arrivals }) => arrivals)).to.eql([[0], [0]]);
    jobs[0].answer();
    run(5 * MS);
    jobs[1].answer();
    expect(jobs.map(({ arrivals, result }) => [arrivals.length, result.startFrame])).to.eql([
      [1, 1],
      [1, 3],
    ]);
    expect([jobs[0].endedAt, scheduler.busyCycles[1]]).to.eql([MS + 36 + 8 * (9 + 8), 4 * 8 * (9 + 8)]);
  });

  it('sends writes ahead of their answers, but a request only when the one before it has ended (5.5.5)', () => {
    const arrived = [
      [BULK, write],
      [CONTROL, () => controlTransfer(request(0x40, 1))],
    ].map(([shape, make]) => {
      const { send, run } = piped(shape);
      const jobs = [send(make()), send(make())];
      run(MS);
      const before = jobs[1].arrivals.length;
      jobs[0].answer();
      run(MS);
      return [before, jobs[1].arrivals.length];
    });
    expect(arrived).to.eql([
      [1, 1],
      [0, 1],
    ]);
  });

  it('gives the device each transfer once, however often the bus sleeps and wakes', () => {
    const { send, run, bus } = piped();
    const before = send(read());
    bus.suspend();
    const during = send(read());
    bus.resume();
    run(31 * MS);
    expect([before.arrivals.length, during.arrivals.length]).to.eql([1, 1]);
  });

  it('tells the pacer when the last packet of an answer will begin', () => {
    const { send, run, scheduler, clock } = piped();
    run(100);
    const job = send(read(192));
    expect(scheduler.nextCompletion).to.equal(Infinity);
    job.answer();
    expect(scheduler.nextCompletion).to.equal(clock.now + 2 * 8 * (13 + 64));
  });

  describe('on an unlink', () => {
    for (const cycles of [0, 100, 700]) {
      it(`keeps a write from the device if only ${cycles} bit times of it have crossed, and sends the next`, () => {
        const { send, run, ends } = piped();
        const [first, second] = [send(write(128)), send(write())];
        run(cycles);
        first.unlink();
        run(MS);
        expect([ends, first.result.status, first.arrivals, second.arrivals.length]).to.eql([[0], -104, [], 1]);
      });
    }

    it('asks the device once, and not at all after the end', () => {
      const { send, run, ends } = piped();
      const [ended, waiting, other] = [send(read()), send(read()), send(read())];
      ended.answer();
      run(MS);
      for (const job of [ended, waiting, waiting]) job.unlink();
      expect([ends, ended.unlinks, waiting.unlinks, other.unlinks]).to.eql([[0], 0, 1, 0]);
    });

    it('lets go at once of the answers that waited for the transfer', () => {
      for (const make of [read, write]) {
        const { send, run, ends } = piped();
        const [first, second] = [send(make()), send(make())];
        run(MS);
        second.answer();
        run(MS);
        first.unlink();
        first.giveBack();
        run(make === read ? 300 : 0);
        expect(ends).to.eql([0, 1]);
      }
    });

    it('does not make an answer that the host wants back wait for an earlier transfer', () => {
      const { send, run, ends } = piped();
      const jobs = [send(read()), send(read())];
      jobs[1].answer();
      jobs[1].unlink();
      run(MS);
      expect([ends, jobs[1].result?.status]).to.eql([[1], 0]);
    });

    it('hurries the answers up to the one that is wanted back, and no later one', () => {
      const { send, bus, ends } = piped();
      const jobs = [send(read()), send(read()), send(read()), send(read())];
      bus.suspend();
      jobs[3].unlink();
      for (const job of jobs.slice(0, 3)) job.answer();
      expect(ends).to.eql([]);
      jobs[1].unlink();
      expect(ends).to.eql([0, 1]);
    });
  });

  describe('when a device answers out of order', () => {
    it('waits 50 ms from the first such answer, and then lets all of them pass in order', () => {
      const { send, run, ends } = piped();
      const jobs = [send(read()), send(read()), send(read())];
      jobs[2].answer();
      run(30 * MS);
      jobs[1].answer();
      run(20 * MS - 1);
      expect(ends).to.eql([]);
      run(MS);
      expect(ends).to.eql([1, 2]);
    });

    it('waits the whole 50 ms for each transfer that has not been passed before', () => {
      const { send, run, ends } = piped();
      const jobs = Array.from({ length: 4 }, () => send(read()));
      jobs[1].answer();
      run(51 * MS);
      jobs[3].answer();
      run(49 * MS);
      expect(ends).to.eql([1]);
      run(2 * MS);
      expect(ends).to.eql([1, 3]);
    });

    it('starts the wait anew once order is restored', () => {
      const { send, run, ends } = piped();
      const jobs = Array.from({ length: 4 }, () => send(read()));
      for (const index of [1, 0]) jobs[index].answer();
      run(40 * MS);
      jobs[3].answer();
      run(40 * MS);
      expect(ends).to.eql([0, 1]);
    });

    it('does not stop waiting because some other transfer has ended', () => {
      const { send, run, ends } = piped();
      const jobs = Array.from({ length: 3 }, () => send(read()));
      for (const index of [2, 0]) jobs[index].answer();
      run(51 * MS);
      expect(ends).to.eql([0, 2]);
    });
  });

  it('ends each transfer once when its port is shut, whatever the device does afterwards', () => {
    const { send, run, pipe, ends } = piped();
    const jobs = [send(write()), send(write()), send(write(64))];
    run(600);
    pipe.abortAll(-71);
    const next = send(write());
    jobs[0].answer();
    jobs[1].giveBack();
    for (const job of jobs) job.unlink();
    run(MS);
    next.answer();
    expect(ends).to.eql([0, 1, 2, 3]);
    expect(jobs.map(({ result, arrivals, unlinks }) => [result.status, arrivals.length, unlinks])).to.eql([
      [-71, 1, 1],
      [-71, 1, 1],
      [-71, 0, 0],
    ]);
  });
});
