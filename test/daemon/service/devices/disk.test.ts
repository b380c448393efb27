import { randomBytes } from 'node:crypto';
import fs, { closeSync, openSync, readFileSync, truncateSync } from 'node:fs';
import { spawnSync } from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { UserError } from '../../../../common/errors.js';
import { RunningScript } from '../../../../daemon/machine/bench/running-script.js';
import { MemoryStorage } from '../../../../daemon/service/devices/disk-storage.js';
import { disk } from '../../../../daemon/service/devices/disk.js';
import { request, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer, Status } from '../../../../descriptors/transfer.js';
import { scratch } from '../../../support/scratch.js';
import { bytesOf, cbw, parseCsw, read10, write10 } from './disk-host.js';

const [IN, OUT] = [0x81, 0x02];
const [PASSED, FAILED, PHASE_ERROR] = [0, 1, 2];
const TEST_UNIT_READY = bytesOf('00 00 00 00 00 00');
const serialNumber = '0123456789AB';
const inMemory = (bytes = 2 ** 20) => disk({ bytes, serialNumber });
const onFile = (path) => disk({ path, serialNumber });

function rethrow(error) {
  throw error;
}

/** Starts a disk and configures it. A transfer that the disk NAKs gives undefined. */
function plugged(script = inMemory()) {
  const running = new RunningScript(script, { replace() {}, warn: rethrow, failed: rethrow });
  running.start();
  function transfer(urb) {
    let result;
    const unlink = running.device.submit(urb, (ended) => (result = ended));
    if (result) return result;
    unlink();
    return undefined;
  }
  const control = (setup) => transfer(controlTransfer(setup));
  const send = (data) => transfer({ endpoint: OUT, length: data.length, data });
  const receive = (length) => transfer({ endpoint: IN, length });
  const clearHalt = (endpoint) => control(request(0x02, 1, 0, endpoint));

  /** Figure 2 of the specification. */
  function status() {
    const first = receive(13);
    const stalled = first.status === Status.Stall;
    if (stalled) clearHalt(IN);
    return { stalled, ...parseCsw((stalled ? receive(13) : first).data) };
  }

  /** `data` is the bytes to send, or how many to read. */
  function command(block, data: Buffer | number = 0) {
    const reads = typeof data === 'number';
    const commandBlock = typeof block === 'string' ? bytesOf(block) : block;
    expect(send(cbw(commandBlock, reads ? 'in' : 'out', reads ? data : data.length)).status).to.equal(Status.Ok);
    if (!reads) send(data);
    return { data: Buffer.from(reads && data > 0 ? receive(data).data : []), ...status() };
  }

  const senseData = () => command('03 00 00 00 12 00', 18).data;

  /** The sense key, code and qualifier that a command ends with. */
  function outcome(block, data?) {
    if (command(block, data).status === PASSED) return 'good';
    const sense = senseData();
    return Buffer.of(sense[2], sense[12], sense[13])
      .toString('hex')
      .replace(/..(?!$)/g, '$&/');
  }

  control(setConfiguration(1));
  const act = (name, ...parameters) => running.act(name, parameters);
  return { control, send, receive, clearHalt, status, command, senseData, outcome, act, stop: () => running.stop() };
}

describe("the disk's Bulk-Only Transport", () => {
  const sectors = (count) => Buffer.alloc(512 * count, 7);
  // The host's data, and then what 6.7 asks for: the bytes that it reads, a halt, the status and the residue.
  const CASES = [
    ['Hn = Dn', TEST_UNIT_READY, 0, 0, false, PASSED, 0],
    ['Hn < Di', read10(0, 1), 0, 0, false, PHASE_ERROR],
    ['Hn < Do', write10(0, 1), 0, 0, false, PHASE_ERROR],
    ['Hi > Dn', TEST_UNIT_READY, 512, 0, true, PASSED, 512],
    ['Hi > Di', read10(0, 1), 1024, 512, true, PASSED, 512],
    ['Hi = Di', read10(0, 1), 512, 512, false, PASSED, 0],
    ['Hi < Di', read10(0, 2), 512, 512, false, PHASE_ERROR],
    ['Hi <> Do', write10(0, 1), 512, 0, true, PHASE_ERROR],
    ['Ho > Dn', TEST_UNIT_READY, sectors(1), 0, false, PASSED, 512],
    ['Ho <> Di', read10(0, 1), sectors(1), 0, false, PHASE_ERROR],
    ['Ho > Do', write10(0, 1), sectors(2), 0, false, PASSED, 512],
    ['Ho = Do', write10(0, 1), sectors(1), 0, false, PASSED, 0],
    ['Ho < Do', write10(0, 2), sectors(1), 0, false, PHASE_ERROR],
  ];
  CASES.forEach(([name, block, data, length, stalled, status, residue], index) => {
    it(`handles case ${index + 1}, ${name}`, () => {
      const { command } = plugged();
      const result = command(block, data);
      expect(result).to.include({ stalled, status, ...(residue !== undefined && { residue }) });
      expect(result.data).to.have.length(length);
      const written = [11, 12].includes(index + 1) ? sectors(1) : Buffer.alloc(512);
      expect(command(read10(0, 2), 1024).data).to.deep.equal(Buffer.concat([written, Buffer.alloc(512)]));
    });
  });

  it('stays halted after an invalid CBW, until a reset recovery', () => {
    const good = cbw(TEST_UNIT_READY, 'in', 0);
    for (const bad of [good.subarray(0, 30), [...good, 0], good.with(0, 0), good.with(13, 1), good.with(14, 17)]) {
      const { send, receive, clearHalt, control, outcome } = plugged();
      send(Uint8Array.from(bad));
      clearHalt(IN);
      send(good);
      expect(receive(13).status).to.equal(Status.Stall);
      expect(control(request(0x21, 0xff)).status).to.equal(Status.Ok);
      expect(receive(13).status, 'the reset alone leaves the halt').to.equal(Status.Stall);
      [IN, OUT].forEach(clearHalt);
      expect(outcome(TEST_UNIT_READY)).to.equal('good');
    }
  });

  it('has one logical unit, and stalls class requests with wrong fields', () => {
    const { control } = plugged();
    expect([...control(request(0xa1, 0xfe, 0, 0, 1)).data]).to.deep.equal([0]);
    for (const wrong of [request(0xa1, 0xfe, 1, 0, 1), request(0xa1, 0xfe, 0, 1, 1), request(0x21, 0xff, 1)]) {
      expect(control(wrong).status).to.equal(Status.Stall);
    }
  });

  it('moves data a packet at a time, and makes the next CBW wait for the status', () => {
    const { send, receive, status } = plugged();
    const data = randomBytes(1024);
    send(cbw(write10(7, 2), 'out', 1024));
    for (let at = 0; at < 1024; at += 64) send(data.subarray(at, at + 64));
    expect(send(cbw(read10(7, 2), 'in', 1024))).to.equal(undefined);
    expect(status()).to.include({ status: PASSED, residue: 0 });
    send(cbw(read10(7, 2), 'in', 1024));
    expect(Buffer.concat(Array.from({ length: 16 }, () => receive(64).data))).to.deep.equal(data);
    expect(status()).to.include({ status: PASSED, residue: 0 });
  });

  it('stores only the whole sectors of a write that a reset interrupts', () => {
    const { send, control, command } = plugged();
    send(cbw(write10(0, 2), 'out', 1024));
    send(Buffer.alloc(768, 7));
    control(request(0x21, 0xff));
    expect(command(read10(0, 2), 1024).data).to.deep.equal(Buffer.concat([sectors(1), Buffer.alloc(512)]));
  });

  it('ends a write with a phase error at a short packet', () => {
    const { send, status } = plugged();
    send(cbw(write10(0, 2), 'out', 1024));
    send(Buffer.alloc(100));
    expect(status().status).to.equal(PHASE_ERROR);
  });

  it('answers any command block with a status', () => {
    const { command } = plugged();
    const operation = fc.constantFrom(...bytesOf('00 03 08 0a 12 1a 1b 1e 23 25 28 2a 2f 5a 88 8a 8f 9e a0 a8 aa'));
    const rest = fc.array(fc.constantFrom(0, 0, 0, 1, 0x10, 0x3f, 0xff), { maxLength: 15, size: 'max' });
    const data = fc.constantFrom(0, 36, 512, sectors(1));
    fc.assert(
      fc.property(operation, rest, data, (first, others, phase) => {
        expect(command(Buffer.of(first, ...others), phase).status).to.be.within(PASSED, PHASE_ERROR);
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

describe("the disk's SCSI commands", () => {
  const ascii = (text) => Buffer.from(text).toString('hex');
  const REPLIES = [
    ['INQUIRY', '12 00 00 00 24 00', `00 80 04 02 1f 00 00 00 ${ascii('m8hub   Disk            1.00')}`],
    ['INQUIRY, within its allocation length', '12 00 00 00 05 00', '00 80 04 02 1f'],
    ['INQUIRY for the list of pages', '12 01 00 00 ff 00', '00 00 00 03 00 80 83'],
    ['INQUIRY for the serial number', '12 01 80 00 ff 00', `00 80 00 0c ${ascii(serialNumber)}`],
    ['REQUEST SENSE in 12 bytes', '03 00 00 00 12 00 00 00 00 00 00 00', `70 00 00 00 00 00 00 0a ${'00'.repeat(10)}`],
    ['READ CAPACITY (10)', '25 00 00 00 00 00 00 00 00 00', '00 00 07 ff 00 00 02 00'],
    ['READ FORMAT CAPACITIES', '23 00 00 00 00 00 00 00 fc 00', '00 00 00 08 00 00 08 00 02 00 02 00'],
    ['MODE SENSE (6)', '1a 00 3f 00 c0 00', `17 00 00 00 08 12 ${'00'.repeat(18)}`],
    ['MODE SENSE (10)', '5a 00 08 00 00 00 00 00 c0 00', `00 1a 00 00 00 00 00 00 08 12 ${'00'.repeat(18)}`],
    ['REPORT LUNS', 'a0 00 00 00 00 00 00 00 00 10 00 00', `00 00 00 08 ${'00'.repeat(12)}`],
  ];
  for (const [name, block, reply] of REPLIES) {
    it(`answers ${name}`, () => {
      expect(plugged().command(block, 255)).to.deep.include({ status: PASSED, data: bytesOf(reply) });
    });
  }

  it('says why it refuses a command', () => {
    const { outcome } = plugged();
    expect(outcome('ff 00 00 00 00 00')).to.equal('05/20/00');
    expect(outcome('1a 00 1c 00 c0 00', 192)).to.equal('05/24/00');
    expect(outcome('12 01 b0 00 40 00', 64)).to.equal('05/24/00');
    expect(outcome(read10(2047, 2), 1024)).to.equal('05/21/00');
    expect(outcome(write10(2048, 1), Buffer.alloc(512))).to.equal('05/21/00');
    expect(outcome(read10(2047, 1), 512)).to.equal('good');
  });

  it('reads and writes the same sector with commands of each length', () => {
    const { command } = plugged();
    const fields = [
      '00 01 02 01 00',
      '00 00000102 00 0001 00',
      '00 00000102 00000001 0000',
      '00 0000000000000102 00000001 0000',
    ];
    for (const [index, operation] of ['0a', '2a', 'aa', '8a'].entries()) {
      const data = randomBytes(512);
      command(operation + fields[index], data);
      ['08', '28', 'a8', '88'].forEach((read, at) => expect(command(read + fields[at], 512).data).to.deep.equal(data));
    }
  });

  it('can have 4 TiB, and begin a read of 4 GiB, without the memory for either', () => {
    const { command, send, receive } = plugged(inMemory(2 ** 42));
    expect(command('25 00 00 00 00 00 00 00 00 00', 8).data).to.deep.equal(bytesOf('ffffffff 00000200'));
    expect(command('9e 10 0000000000000000 0000000c 0000', 12).data).to.deep.equal(
      bytesOf('00000001ffffffff 00000200'),
    );
    const data = randomBytes(512);
    command('8a 00 0000000100000000 00000001 0000', data);
    expect(command(read10(0, 1), 512).data).to.deep.equal(Buffer.alloc(512));
    send(cbw(bytesOf('88 00 0000000100000000 007fffff 0000'), 'in', 0x7f_ffff * 512));
    expect(Buffer.from(receive(512).data)).to.deep.equal(data);
  });

  it('lets the host eject and load the medium, unless the host has locked it', () => {
    const { outcome } = plugged();
    const [lock, unlock, eject, load] = ['1e 000000 01 00', '1e 000000 00 00', '1b 000000 02 00', '1b 000000 03 00'];
    const outcomes = [lock, eject, unlock, eject, TEST_UNIT_READY, load, TEST_UNIT_READY].map((one) => outcome(one));
    expect(outcomes).to.deep.equal(['good', '05/53/02', 'good', 'good', '02/3a/00', 'good', '06/28/00']);
  });
});

describe("the disk's actions", () => {
  it('make sectors bad: the ones before them are moved, and the sense data names the first', () => {
    const { command, act, senseData, outcome } = plugged();
    const data = randomBytes(2048);
    act('addBadSectors', 0x102, 2);
    expect(command(write10(0x100, 4), data)).to.include({ status: FAILED, residue: 1024 });
    expect(senseData()).to.deep.equal(bytesOf('f0 00 03 00000102 0a 00000000 0c 00 00000000'));
    const expected = { data: data.subarray(0, 1024), stalled: true, status: FAILED, residue: 1024 };
    expect(command(read10(0x100, 4), 2048)).to.deep.equal(expected);
    expect(senseData()).to.deep.equal(bytesOf('f0 00 03 00000102 0a 00000000 11 00 00000000'));
    expect([0x101, 0x103, 0x104].map((at) => outcome(read10(at, 1), 512))).to.deep.equal(['good', '03/11/00', 'good']);
    expect(outcome('2f 00 00000100 00 0004 00')).to.equal('03/11/00');
    act('clearBadSectors');
    expect(outcome(read10(0x100, 4), 2048)).to.equal('good');
  });

  it('refuse sectors that the disk does not have, and too many ranges', () => {
    const { act } = plugged();
    expect(() => act('addBadSectors', 2048)).to.throw(UserError, /first sector: .* from 0 to 2047/);
    expect(() => act('addBadSectors', 2047, 2)).to.throw(UserError, /number of sectors: .* from 1 to 1,/);
    for (let sector = 0; sector < 1024; sector++) act('addBadSectors', sector);
    expect(() => act('addBadSectors', 0)).to.throw(UserError, /1024 ranges/);
  });

  it('make it read-only at once, and tell the host when it has unlocked the medium', () => {
    const { act, outcome, command } = plugged();
    outcome('1e 00 00 00 01 00');
    act('setReadOnly');
    expect(outcome(write10(0, 1), randomBytes(512))).to.equal('07/27/00');
    expect(command(read10(0, 1), 512).data).to.deep.equal(Buffer.alloc(512));
    outcome('1e 00 00 00 00 00');
    expect(outcome(TEST_UNIT_READY)).to.equal('06/28/00');
    expect(command('1a 00 3f 00 04 00', 4).data[2]).to.equal(0x80);
    act('setReadOnly', false);
    expect([1, 2].map(() => outcome(write10(0, 1), randomBytes(512)))).to.deep.equal(['06/28/00', 'good']);
  });

  it('remove the medium, even in the middle of a write, and put it back', () => {
    const { act, outcome, send, status } = plugged();
    send(cbw(write10(0, 2), 'out', 1024));
    send(randomBytes(512));
    act('removeMedium');
    send(randomBytes(512));
    expect(status()).to.include({ status: FAILED, residue: 512 });
    expect(outcome('1b 00 00 00 03 00'), 'the host cannot load it').to.equal('02/3a/00');
    act('insertMedium');
    expect(outcome('12 00 00 00 24 00', 36), 'INQUIRY leaves a unit attention').to.equal('good');
    expect([1, 2].map(() => outcome(TEST_UNIT_READY))).to.deep.equal(['06/28/00', 'good']);
  });
});

describe("the disk's storage", () => {
  const file = scratch();

  it('keeps its memory from one plug to the next', () => {
    const [script, data] = [inMemory(), randomBytes(10_240)];
    const first = plugged(script);
    first.command(write10(5, 20), data);
    first.stop();
    expect(plugged(script).command(read10(5, 20), 10_240).data).to.deep.equal(data);
  });

  it('takes no memory for zeros, and no more than its limit', () => {
    const storage = new MemoryStorage(2 ** 30, 8192);
    storage.write(0, Buffer.alloc(65_536));
    storage.write(2 ** 20, Buffer.alloc(8192, 1));
    expect(() => storage.write(0, Buffer.alloc(512, 1)))
      .to.throw()
      .with.property('code', 'ENOSPC');
    storage.write(2 ** 20, Buffer.alloc(512));
    expect([...storage.read(2 ** 20 + 511, 2)]).to.deep.equal([0, 1]);
  });

  it('has a write in the image before the host reads its status', () => {
    const [before, data] = [Buffer.alloc(2048, 1), randomBytes(512)];
    const { send, stop } = plugged(onFile(file('written.img', before)));
    send(cbw(write10(2, 1), 'out', 512));
    send(data);
    expect(readFileSync(file('written.img'))).to.deep.equal(before.fill(data, 1024, 1536));
    stop();
  });

  it('fails a read of an image that has been cut short', () => {
    const { outcome, stop } = plugged(onFile(file('cut.img', Buffer.alloc(2048))));
    truncateSync(file('cut.img'), 1024);
    expect(outcome(read10(3, 1), 512)).to.equal('03/11/00');
    stop();
  });

  it('gives an image to one disk at a time', () => {
    const path = file('shared.img', Buffer.alloc(512));
    const first = plugged(onFile(path));
    fs.linkSync(path, file('link.img'));
    expect(() => plugged(onFile(file('link.img')))).to.throw(UserError, /another disk is using it/);
    first.stop();
    plugged(onFile(path)).stop();

    const fd = openSync(path, 'r');
    spawnSync('flock', ['3'], { stdio: ['ignore', 'ignore', 'ignore', fd] });
    expect(() => onFile(path)).to.throw(UserError, /another program has locked it/);
    closeSync(fd);
  });

  it('never writes to a read-only image, which several disks may share', () => {
    const path = file('read-only.img', Buffer.alloc(512, 1));
    const disks = [1, 2].map(() => plugged(disk({ path, serialNumber, readOnly: true })));
    for (const { act, outcome, command, stop } of disks) {
      expect(() => act('setReadOnly', false)).to.throw(UserError, /cannot be made writable/);
      expect(outcome(write10(0, 1), Buffer.alloc(512))).to.equal('07/27/00');
      expect(command(read10(0, 1), 512).data).to.deep.equal(Buffer.alloc(512, 1));
      stop();
    }
  });

  it('names what is wrong with a file', () => {
    const refuses = (path, cause) => expect(() => onFile(path)).to.throw(UserError, `${path} as a disk: ${cause}`);
    refuses(file('missing'), 'there is no such file');
    refuses(file(), 'it is a folder');
    refuses('/dev/null', 'it is a device');
    refuses(file('empty', ''), 'it is empty');
    refuses(file('odd', Buffer.alloc(513)), 'its 513 bytes are not a whole number of 512-byte sectors');
    refuses(file('qcow2', Buffer.concat([bytesOf('51 46 49 fb 00 00 00 03')], 512)), 'it is a qcow2 image');
    refuses(file('packed', gzipSync(randomBytes(4096))), 'it is a gzip file; unpack it');

    // No mode keeps root from writing, so the refusal is simulated.
    const path = file('protected', Buffer.alloc(512));
    const open = sinon.stub(fs, 'openSync').throws(Object.assign(new Error(), { code: 'EACCES', errno: -13 }));
    syncBuiltinESMExports();
    try {
      refuses(path, 'it cannot be opened for writing (permission denied)');
    } finally {
      open.restore();
      syncBuiltinESMExports();
    }
  });
});
