import { expect } from 'chai';
import { request, setAddress } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { pattern } from '../../../support/devices.js';
import { data, wireRig } from './rig.js';

const READ = { endpoint: 0x81, length: 8 };
const WRITE = { endpoint: 0x01, length: 8, data: pattern(8) };
const SILENCE = undefined;
/** From the start of a frame: past the SOF and the token, and into the data of the first transaction. */
const MID_TRANSACTION = 100;

describe("a pipe to the chip's endpoint", () => {
  describe('ends a transfer once, and leaves the next one alone,', () => {
    for (const [when, reply, status] of [
      ['its last transaction succeeds', data(0, 1), 0],
      ['the device stalls', 'STALL', -32],
      ['the device NAKs', 'NAK', -104],
      ['the device is silent', SILENCE, -104],
    ]) {
      for (const held of [false, true]) {
        it(`if it is unlinked${held ? ' under a debugger' : ''} as ${when}`, () => {
          const { chip, send, run } = wireRig(reply, data(status === 0 ? 1 : 0, 2));
          const [first, second] = [send(READ), send(READ)];
          run(MID_TRANSACTION);
          chip.held = held;
          first.unlink();
          expect(first.statuses()).to.eql(held ? [-104] : []);
          chip.held = false;
          run(12_000);
          expect([first.statuses(), second.statuses()]).to.eql([[held ? -104 : status], [0]]);
          expect([...second.ends[0].data]).to.eql([2]);
        });
      }
    }

    it('if it is unlinked after its end, or twice', () => {
      const { send, run, replies } = wireRig(data(0, 1));
      const jobs = [send(READ), send(READ), send(READ)];
      run(12_000);
      for (const index of [0, 1, 1]) jobs[index].unlink();
      replies.push(data(1, 2));
      run(12_000);
      expect(jobs.map(({ statuses }) => statuses())).to.eql([[0], [-104], [0]]);
    });
  });

  it('gives up on the third silence in a row, and counts anew after any answer (10.2.6)', () => {
    const silent = wireRig(SILENCE, SILENCE, SILENCE, SILENCE, SILENCE, 'ACK');
    expect([silent.transfer(WRITE).status, silent.wire.length]).to.eql([-71, 3]);
    expect(silent.transfer(WRITE).status).to.equal(0);
    expect(wireRig(SILENCE, SILENCE, 'NAK', SILENCE, SILENCE, 'ACK').transfer(WRITE).status).to.equal(0);
  });

  it('tries again 50 µs after a NAK, with the same toggle (8.6.3)', () => {
    const { transfer, wire, texts } = wireRig('NAK', 'ACK');
    transfer(WRITE);
    expect(texts()).to.eql(['OUT DATA0 of 8', 'OUT DATA0 of 8']);
    expect(wire[1].cycle - wire[0].cycle).to.equal(50 * 12 + 8 * (13 + 8));
  });

  it('never repeats an isochronous transaction, and acknowledges none (5.6.5)', () => {
    const { transfer, texts } = wireRig(SILENCE, data(0, 7));
    const result = transfer({ ...READ, packets: [0, 4].map((offset) => ({ offset, length: 4 })) });
    expect(result.packets).to.eql([
      { status: -71, actualLength: 0 },
      { status: 0, actualLength: 1 },
    ]);
    expect(texts()).to.eql(['IN', 'IN unacknowledged']);
  });

  for (const [name, transfer, reply, bytes] of [
    ['a bulk write', WRITE, 'ACK', 13 + 8],
    ['a short bulk read', READ, data(0, 1, 2, 3), 13 + 3],
    ['an isochronous write', { ...WRITE, packets: [{ offset: 0, length: 8 }] }, SILENCE, 9 + 8],
    ['an isochronous read', { ...READ, packets: [{ offset: 0, length: 8 }] }, data(0, 1, 2, 3), 9 + 3],
    ['a SETUP', controlTransfer(request(0x40, 1)), 'STALL', 13 + 8],
  ]) {
    it(`takes ${bytes} byte times for ${name}, as the tables of chapter 5 have it`, () => {
      const rig = wireRig(reply);
      rig.transfer(transfer);
      expect(rig.scheduler.busyCycles).to.eql([8 * bytes, 0, 0, 0, 0]);
    });
  }

  for (const [name, transfer, bytes] of [
    ['write', WRITE, 13 + 8],
    ['read', READ, 13 + 8],
    ['SETUP', controlTransfer(request(0x40, 1)), 13 + 8],
    ['isochronous read', { ...READ, packets: [{ offset: 0, length: 8 }] }, 9 + 8],
  ]) {
    it(`begins a ${name} only if all of it fits before EOF1, 32 bit times from the frame's end (11.2.2)`, () => {
      const begun = [0, 1].map((late) => {
        const { run, send, wire } = wireRig();
        run(12_000 - 32 - 8 * bytes + late);
        send(transfer);
        run(32 + 8 * bytes - late);
        return wire.length;
      });
      expect(begun).to.eql([1, 0]);
    });
  }

  it('lets an interrupt transfer go before a bulk transfer that came first', () => {
    const { send, run, wire } = wireRig();
    send(WRITE);
    send({ endpoint: 0x82, length: 8, interval: 1 });
    run(500);
    expect(wire.map(({ endpoint }) => endpoint)).to.eql([2, 1]);
  });

  it('tells the pacer the earliest that a request can end, and nothing of one that is NAKed on and on', () => {
    for (const [transfer, replies] of [
      [controlTransfer(request(0x40, 1)), ['ACK', data(1)]],
      [controlTransfer(request(0xc0, 1, 0, 0, 1)), ['ACK', data(1, 9), 'ACK']],
      [controlTransfer(request(0x40, 1, 0, 0, 1), pattern(1)), ['ACK', 'ACK', data(1)]],
      [WRITE, ['ACK']],
    ]) {
      const { send, run, scheduler } = wireRig(...replies);
      const job = send(transfer);
      const forecasts = [];
      for (; job.ends.length === 0; run(1500)) forecasts.push(scheduler.nextCompletion);
      run(0);
      // Too early by no more than the last transaction.
      for (const cycle of forecasts) expect(job.endedAt - cycle).to.be.within(0, 8 * (13 + 8));
    }
    const { send, run, scheduler } = wireRig();
    send(READ);
    run(1000);
    expect(scheduler.nextCompletion).to.be.below(Infinity);
    run(5000);
    expect(scheduler.nextCompletion).to.equal(Infinity);
  });

  describe('at a reset', () => {
    it('fails all its transfers with -71, and starts again at address 0 and DATA0 (9.1.1.3)', () => {
      const { device, transfer, send, run, wire, replies } = wireRig('ACK', data(1), 'ACK');
      transfer(controlTransfer(setAddress(5)));
      transfer(WRITE);
      const jobs = [send(WRITE), send(WRITE), send(READ)];
      run(MID_TRANSACTION);
      expect(wire.at(-1)).to.include({ address: 5 });
      device.reset();
      run(12_000);
      expect(jobs.map(({ statuses }) => statuses())).to.eql([[-71], [-71], [-71]]);
      replies.push('ACK');
      transfer(WRITE);
      expect(wire.at(-1)).to.include({ address: 0, text: 'OUT DATA0 of 8' });
    });

    for (const toggle of [0, 1]) {
      it(`takes no data, toggle or warning from a DATA${toggle} that the reset cuts short`, () => {
        const { device, transfer, send, run, warnings } = wireRig(data(toggle, 1), data(0, 2));
        const cut = send(READ);
        run(MID_TRANSACTION);
        device.reset();
        expect([transfer(READ)?.data[0], cut.statuses(), warnings]).to.eql([2, [-71], []]);
      });
    }
  });
});
