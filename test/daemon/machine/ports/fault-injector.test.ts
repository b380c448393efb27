import { expect } from 'chai';
import fc from 'fast-check';
import { Clock } from '../../../../chip/clock.js';
import { FaultInjector } from '../../../../daemon/machine/ports/fault-injector.js';
import { SpoiltEndpoint } from '../../../../daemon/machine/ports/spoilt-endpoint.js';
import { getPortStatus } from '../../../../descriptors/hub.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { received, submit } from '../../../../descriptors/transfer.js';
import { hubWith, manualDevice, pattern, sourceSink } from '../../../support/devices.js';

const [EPIPE, EPROTO, ECONNRESET, ETIMEDOUT, EREMOTEIO] = [-32, -71, -104, -110, -121];
const READ = { endpoint: 0x81, length: 8 };
const WRITE = { endpoint: 0x01, data: pattern(8) };
const bitsApart = (one, other) =>
  [...one].map((byte, at) => (byte ^ other[at]).toString(2).replaceAll('0', '')).join('').length;

describe("faults on a port's transfers", () => {
  let bench, written, available;
  const inject = (kind, fields) => bench.inject({ kind, port: 1, ...fields });
  const run = (transfer, options) => bench.transfer(transfer, { port: 1, ...options });
  const ask = (setup) => bench.control(setup, { port: 1 });
  const statuses = (transfer, length) => Array.from({ length }, () => run(transfer).status);
  const queue = (length) => Array.from({ length }, () => bench.submit(READ, { port: 1 }));
  const after = (ms, reads) => (bench.advance(ms), reads.map(({ result }) => result?.status));

  before(() => {
    const onIn = (_, length) => (available > 0 ? (available--, pattern(length)) : undefined);
    bench = hubWith(sourceSink({ onIn, onOut: (_, data) => void written.push(data), onRequest: () => pattern(4) }));
  });
  beforeEach(() => {
    bench.clearFaults();
    [written, available] = [[], Infinity];
  });

  it('hit one endpoint, after so many transfers and for a count', () => {
    inject('stall', { endpoint: 0x81, after: 2, count: 3 });
    expect(statuses(WRITE, 3)).to.eql([0, 0, 0]);
    expect(statuses(READ, 7)).to.eql([0, 0, EPIPE, EPIPE, EPIPE, 0, 0]);
    inject('drop', { endpoint: '1 out', count: 1 });
    expect([statuses(WRITE, 2), written.length]).to.eql([[EPROTO, 0], 4]);
  });

  it("hit one request, and do not take HID's SET_REPORT for SET_CONFIGURATION", () => {
    const requests = [setConfiguration(1), request(0x21, 9, 0x200, 1), getDescriptor(1, 0, 18), getDescriptor(2, 0, 9)];
    const hit = (aim) => {
      bench.clearFaults();
      inject('stall', aim);
      return [...requests.map(ask), run(READ)].map(({ status }) => Number(status === EPIPE)).join('');
    };
    expect(hit({ request: 'set-configuration' })).to.equal('10000');
    expect(hit({ request: 9 })).to.equal('11000');
    expect(hit({ request: 9, requestType: 0x21 })).to.equal('01000');
    expect(hit({ request: 'GET_DESCRIPTOR', value: 0x200 })).to.equal('00010');
    expect(hit({ index: 1 })).to.equal('01000');
    expect(hit({ endpoint: 0x80 })).to.equal('11110');
  });

  it('stand side by side, and replace or end only the one with the same aim', () => {
    inject('stall', { endpoint: 0x81 });
    inject('stall', { endpoint: 0x01 });
    inject('drop', { endpoint: 0x81 });
    expect([run(READ).status, run(WRITE).status]).to.eql([EPROTO, EPIPE]);
    inject('stall', { endpoint: 0x81, rate: 0 });
    expect([run(READ).status, run(WRITE).status]).to.eql([0, EPIPE]);
  });

  it('count the reads that a driver has queued already, in their order, and lose no data', () => {
    available = 0;
    const reads = queue(4);
    bench.advance(2);
    inject('stall', { endpoint: 0x81, after: 1, count: 1 });
    expect(after(60, reads)).to.eql([undefined, undefined, undefined, undefined]);
    available = 3;
    run(WRITE); // Has the device look at its reads again.
    expect(after(3, reads)).to.eql([0, EPIPE, 0, 0]);
  });

  it('delay an answer, and those behind it', () => {
    inject('delay', { ms: 20, count: 1 });
    const reads = queue(2);
    expect(after(19.9, reads)).to.eql([undefined, undefined]);
    expect(after(0.5, reads)).to.eql([0, 0]);
  });

  it("let a host's timeout win over a delay", () => {
    inject('delay', { ms: '5s', count: 1 });
    expect([run(READ, { timeoutMs: 10 }).status, run(READ, { timeoutMs: 1 }).status]).to.eql([ETIMEDOUT, 0]);
  });

  it('cut an answer short, and spend no count on what they cannot cut', () => {
    inject('short', { bytes: 3, count: 3 });
    expect([run(WRITE).actualLength, run({ ...READ, length: 3 }).actualLength]).to.eql([8, 3]);
    expect(run(READ)).to.eql({ status: 0, actualLength: 3, data: pattern(3) });
    expect(run({ ...READ, shortNotOk: true }).status).to.equal(EREMOTEIO);
    const stream = run({ endpoint: 0x83, length: 16, packets: [0, 8].map((offset) => ({ offset, length: 8 })) });
    expect([...stream.data]).to.eql([0, 1, 2, 0, 1, 2]);
    expect(stream.packets.map(({ actualLength }) => actualLength)).to.eql([3, 3]);
    expect(run(READ).actualLength).to.equal(8);
  });

  it("flip as many bits as asked, in either direction, and never in the sender's buffer", () => {
    inject('damage', { bits: 40 });
    run(WRITE);
    expect([run(READ).data, written[0], WRITE.data].map((data) => bitsApart(data, pattern(8)))).to.eql([40, 40, 0]);
    expect([...run({ ...READ, length: 1 }).data]).to.eql([0xff]);
  });

  for (const kind of ['short', 'damage']) {
    it(`${kind} the same way for the same seed`, () => {
      const answers = (seed) => (inject(kind, { rate: 0.5, seed }), Array.from({ length: 20 }, () => run(READ).data));
      const first = answers(1);
      expect(answers(1)).to.eql(first).and.not.eql(answers(2));
    });
  }

  it('are refused where they are malformed, futile or too many', () => {
    expect(() => inject('stall', { endpoint: 81 })).to.throw(TypeError, "fault.endpoint: expected an endpoint's");
    expect(() => inject('stall', { ms: 5 })).to.throw(TypeError, "fault: unknown key 'ms'");
    expect(() => inject('melt')).to.throw(TypeError, 'fault.kind: expected one of "drop"');
    expect(() => inject('short', { endpoint: 1 })).to.throw(TypeError, 'aimed at an OUT');
    expect(() => inject('drop', { request: 'GET_STATUS', requestType: 0xa1 })).to.throw('is a standard request');
    for (let value = 0; value < 16; value++) inject('drop', { value });
    expect(() => inject('drop', { value: 16 })).to.throw('port 1 has 16 faults');
  });

  it('end each read once, and keep data in order, however faults, answers and slow unlinks fall', () => {
    const fault = fc.record({
      kind: fc.constantFrom('stall', 'delay'),
      ms: fc.integer({ min: 1, max: 3 }),
      after: fc.nat(2),
      count: fc.integer({ min: 1, max: 3 }),
    });
    const steps = fc.array(
      fc.oneof(fault, fc.nat(8), { weight: 6, arbitrary: fc.constantFrom('read', 'read', 'answer', 'yield', 'tick') }),
      { maxLength: 60, size: 'max' },
    );
    const holds = (all) => {
      const clock = new Clock();
      const [injector, device] = [new FaultInjector(clock), manualDevice()];
      const [asked, unlinks, ends, got] = [[], [], [], []];
      const slow = {
        submit: (...given) =>
          (
            (unlink) => () =>
              asked.push(unlink)
          )(device.submit(...given)),
      };
      const endpoint = new SpoiltEndpoint(slow, injector, clock);
      injector.changed.listen(() => endpoint.review());
      let next = 0;
      const acts = {
        read() {
          const at = unlinks.length;
          const done = ({ status, data }) => ((ends[at] = status), unlinks[at].used || got.push(...data));
          unlinks[at] = {};
          unlinks[at].unlink = submit(endpoint, READ, done);
        },
        answer: () => device.held[0]?.end(received(READ, Uint8Array.of(next++))),
        yield: () => asked.splice(0).forEach((unlink) => unlink()),
        tick() {
          const end = clock.now + 12_000;
          do clock.lookAhead(end);
          while (clock.advance());
        },
      };
      for (const step of all) {
        if (typeof step === 'string') acts[step]();
        else if (typeof step === 'object') injector.inject({ ...step, port: 1 });
        else if (unlinks[step]) Object.assign(unlinks[step], { used: true }).unlink();
      }
      injector.clear();
      for (let turn = 0; turn < unlinks.length + 4; turn++) for (const act of ['yield', 'tick', 'answer']) acts[act]();
      expect(unlinks.filter(({ used }, at) => ![0, EPIPE, used ? ECONNRESET : 0].includes(ends[at]))).to.eql([]);
      expect(got).to.eql(got.toSorted((one, other) => one - other));
      expect(next - got.length).to.be.at.most(unlinks.filter(({ used }) => used).length);
    };
    fc.assert(fc.property(steps, holds), { seed: 14, numRuns: 200 * Number(process.env.FUZZ ?? 1) });
  });
});

describe('an unplug that is aimed at traffic', () => {
  const isConnected = (bench) => Boolean(bench.control(getPortStatus(1)).data[0] & 1);

  for (const transfer of [
    { endpoint: 0x01, data: pattern(512) },
    { endpoint: 0x81, length: 512 },
  ]) {
    it(`lets just so many queued transfers of endpoint ${transfer.endpoint} through, and then empties the port`, () => {
      let handled = 0;
      const count = (answer) => {
        handled++;
        return answer;
      };
      const bench = hubWith(sourceSink({ onIn: (_, length) => count(pattern(length)), onOut: () => count() }));
      bench.inject({ kind: 'unplug', port: 1, endpoint: transfer.endpoint, after: 3 });
      expect([bench.control(getDescriptor(1, 0, 18), { port: 1 }).status, isConnected(bench)]).to.eql([0, true]);
      const queued = Array.from({ length: 6 }, () => bench.submit(transfer, { port: 1 }));
      bench.advance(20);
      expect(queued.map(({ result }) => result.status)).to.eql([0, 0, 0, EPROTO, EPROTO, EPROTO]);
      expect([handled, isConnected(bench)]).to.eql([3, false]);
      expect(() => bench.act(1, 'any')).to.throw('there is no script on port 1');
      bench.plug(1, 'loopback');
      bench.advance(20);
      expect(isConnected(bench)).to.equal(true);
    });
  }

  it('takes no count, and can be withdrawn', () => {
    const bench = hubWith(sourceSink());
    expect(() => bench.inject({ kind: 'unplug', port: 1, count: 2 })).to.throw(TypeError, 'count');
    bench.inject({ kind: 'unplug', port: 1 });
    bench.inject({ kind: 'unplug', port: 1, rate: 0 });
    expect(bench.transfer(READ, { port: 1 }).status).to.equal(0);
  });
});
