/** The model is USB 2.0, 5.8.3: on either bus, a message ends with a packet that is short or empty. */
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { request } from '../../../../descriptors/setup.js';
import { controlTransfer, failure, sent } from '../../../../descriptors/transfer.js';
import { pattern } from '../../../support/devices.js';
import { highSpeed, pair } from './rig.js';

const RUNS = { seed: 7, numRuns: 300 };
const packets = (most) => fc.integer({ min: 1, max: most }).map((count) => 64 * count);
const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 2500 }), packets(34), packets(3)), { minLength: 1 });
const cuts = fc.array(fc.oneof(fc.constant(64), packets(20)), { minLength: 1 });
const moves = fc.array(fc.nat(9), { maxLength: 150 });
const kinds = fc.constantFrom(
  ['bulk', 512],
  ['bulk', 1024],
  ['bulk', 128],
  ['bulk', 200],
  ['interrupt', 512],
  ['interrupt', 0x1400],
);
const hex = (parts) => Buffer.concat(parts).toString('hex');

function packetsOf(data, size, marked) {
  const count = marked || data.length === 0 ? Math.floor(data.length / size) + 1 : Math.ceil(data.length / size);
  return Array.from({ length: count }, (_, index) => data.subarray(index * size, (index + 1) * size));
}

/** Puts parts together until one is short. */
function assembler() {
  const messages = [];
  const parts = [];
  const add = (part, room) => {
    parts.push(part);
    if (part.length < room) messages.push(hex(parts.splice(0)));
  };
  return { messages, add };
}

describe('the ends of high-speed messages', () => {
  beforeEach(() => sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
  afterEach(() => sinon.restore());

  it('reach the device, however a driver cuts, ends, queues and takes back its writes', () => {
    const endings = fc.constantFrom('empty', 'flag', 'pad');
    fc.assert(
      fc.property(kinds, sizes, cuts, endings, moves, ([type, packetSize], sizes, cuts, ending, moves) => {
        const { submit, at, advance } = highSpeed([{ endpoints: pair(type, packetSize) }]);
        const size = packetSize & 0x7ff;
        const messages = sizes.map((bytes, index) =>
          pattern(bytes + Number(ending === 'pad' && bytes % 64 === 0), index),
        );
        const writes = messages.flatMap((message) => {
          const parts = [];
          for (let from = 0; from < message.length; from += parts.at(-1).data.length) {
            parts.push({ data: message.subarray(from, from + cuts[parts.length % cuts.length]) });
          }
          if (ending === 'flag') parts.at(-1).zeroPacket = true;
          else if (message.length % 64 === 0) parts.push({ data: pattern(0) });
          return parts;
        });
        const device = assembler();
        const pending = [];
        const write = () => {
          const job = { part: writes.shift() };
          pending.push(job);
          job.unlink = submit(
            { endpoint: 2, length: job.part.data.length, ...job.part },
            ({ status, actualLength }) => {
              if (status === 0) return expect([pending.shift(), actualLength]).to.eql([job, job.part.data.length]);
              pending.pop();
              return writes.unshift({ ...job.part, data: job.part.data.subarray(actualLength) });
            },
          );
        };
        const take = () => {
          const { transfer, end } = at(2);
          for (const packet of packetsOf(transfer.data, size, transfer.zeroPacket)) device.add(packet, size);
          end(sent(transfer));
        };
        for (const move of moves) {
          if (move < 5 && writes.length > 0) write();
          else if (move < 9 && at(2)) take();
          // What is left of a write has to be whole packets for the driver to go on with it.
          else if (move === 9 && size % 64 === 0) pending.at(-1)?.unlink();
        }
        while (writes.length > 0) write();
        while (at(2)) take();
        advance(1000);
        expect([device.messages, pending, at(2)]).to.eql([messages.map((one) => hex([one])), [], undefined]);
      }),
      RUNS,
    );
  });

  it('reach the host, however a driver cuts, queues and takes back its reads', () => {
    fc.assert(
      fc.property(kinds, sizes, cuts, moves, ([type, packetSize], sizes, cuts, moves) => {
        const { read, at, answer } = highSpeed([{ endpoints: pair(type, packetSize) }]);
        const size = packetSize & 0x7ff;
        const messages = sizes.map((bytes, index) => pattern(bytes, index));
        const wire = messages.flatMap((message) => packetsOf(message, size, true));
        const host = assembler();
        const pending = [];
        let count = 0;
        const ask = () => {
          const job = { length: cuts[count++ % cuts.length] };
          pending.push(job);
          job.unlink = read(job.length, ({ status, data }) => {
            if (status === 0) expect(pending[0]).to.equal(job);
            pending.splice(pending.indexOf(job), 1);
            if (status === 0) host.add(data, job.length);
          });
        };
        const send = () => {
          const { length } = at(0x81).transfer;
          expect(length % size).to.equal(0);
          const parts = [];
          do parts.push(wire.shift());
          while (parts.at(-1).length === size && parts.length * size < length);
          answer(Buffer.concat(parts));
        };
        for (const move of moves) {
          if (move < 4) ask();
          else if (move < 8 && at(0x81) && wire.length > 0) send();
          else if (move >= 8) pending.at(8 - move)?.unlink();
        }
        while (wire.length > 0 || !at(0x81)) (at(0x81) ? send : ask)();
        expect(host.messages).to.eql(messages.map((one) => hex([one])));
      }),
      RUNS,
    );
  });

  describe('where the wire does not tell', () => {
    const lengths = (results) => results.map(({ actualLength }) => actualLength);

    it('a command of whole packets goes when its answer is read, or soon if that read came first', () => {
      const { write, read, accept, advance } = highSpeed();
      write(128);
      read(512);
      expect(accept()).to.eql([128]);
      write(64);
      expect(accept()).to.eql([]);
      advance(30);
      expect(accept()).to.eql([64]);
      write(0);
      expect(accept()).to.eql([]);
    });

    it('commands stay apart if reads lie between them, or their like has been answered twice', () => {
      const { write, read, accept, answer } = highSpeed();
      for (let turn = 0; turn < 3; turn++) {
        write(64);
        read(512);
      }
      expect(accept()).to.eql([64, 64, 64]);
      for (let turn = 0; turn < 3; turn++) answer(pattern(3));
      for (let turn = 0; turn < 2; turn++) {
        write(64);
        read(512);
        accept();
        answer(pattern(3));
      }
      for (let turn = 0; turn < 3; turn++) write(64);
      expect(accept()).to.eql([64, 64, 64]);
    });

    it('a read does not cut the message of a driver that marks its ends, or of a device that speaks unasked', () => {
      for (const show of [({ write }) => write(0), ({ read, answer }) => [read(512), answer(pattern(3))]]) {
        const rig = highSpeed();
        show(rig);
        rig.accept();
        rig.write(64);
        rig.read(512);
        rig.write(10);
        expect(rig.accept()).to.eql([74]);
      }
    });

    it('held bytes go before a request, and before a reset', () => {
      const { adapter, device, write, submit, accept } = highSpeed();
      write(64);
      submit(controlTransfer(request(0x40, 1)));
      expect([device.held.map(({ transfer }) => transfer.endpoint), accept()]).to.eql([[2, 0], [64]]);
      write(128);
      adapter.reset();
      expect(accept()).to.eql([128]);
    });

    it('an error on held bytes is logged, and fails the next write', () => {
      const { write, advance, at, results, warnings, accept } = highSpeed();
      write(64);
      advance(30);
      at(2).end(failure(at(2).transfer, -32));
      write(10);
      write(20);
      expect([accept(), results.map(({ status }) => status)]).to.eql([[20], [0, -32, 0]]);
      expect(warnings).to.eql(['bulk endpoint 0x02 did not take the last 64 bytes of a write: stalled']);
    });

    it('an error follows the bytes that came before it', () => {
      const { read, at, results } = highSpeed();
      read(64);
      at(0x81).end({ status: -71, actualLength: 100, data: pattern(100) });
      read(64);
      expect(results.map(({ status, actualLength }) => `${actualLength}: ${status}`)).to.eql(['64: 0', '36: -71']);
    });

    for (const order of ['wra wra wra', 'rwa rwa rwa', 'www ra ra ra']) {
      it(`answers of 64 bytes to reads of 64 get no empty read between them: ${order}`, () => {
        const { write, read, accept, answer, advance } = highSpeed();
        const answers = [];
        const steps = {
          w: () => [write(5), accept()],
          r: () => read(64, (result) => answers.push(result)),
          a: () => answer(pattern(64)),
          ' ': () => advance(100),
        };
        for (const step of order) steps[step]();
        expect(lengths(answers)).to.eql([64, 64, 64]);
      });
    }

    it('a driver that reads on after such an answer, and sends no command, gets its end', () => {
      const { write, read, accept, answer, advance, results } = highSpeed();
      write(5);
      accept();
      read(64);
      answer(pattern(64));
      read(64);
      advance(30);
      expect(lengths(results)).to.eql([5, 64, 0]);
    });

    it('data of an exact length is followed by its status, and by no empty read', () => {
      const { read, answer, results } = highSpeed();
      for (const length of [192, 13]) {
        read(length);
        answer(pattern(length));
      }
      expect(lengths(results)).to.eql([192, 13]);
    });

    it('HID reports go one by one, at once', () => {
      const { write, read, accept, answer, results } = highSpeed([{ class: [3, 0, 0], endpoints: pair('interrupt') }]);
      for (let turn = 0; turn < 2; turn++) {
        read(128);
        answer(pattern(128));
      }
      for (let turn = 0; turn < 2; turn++) write(64);
      expect([lengths(results), accept()]).to.eql([
        [128, 128],
        [64, 64],
      ]);
    });
  });
});
