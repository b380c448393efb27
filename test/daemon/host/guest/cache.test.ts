import fs, { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import sinon from 'sinon';
import { UserError } from '../../../../common/errors.js';
import { cached, cacheFolder, stampOf } from '../../../../daemon/host/guest/cache.js';
import { scratch } from '../../../support/scratch.js';

describe("a guest's cache", () => {
  const file = scratch();
  let count = 0;
  let make;

  beforeEach(() => {
    sinon.stub(process, 'env').value({ XDG_CACHE_HOME: file(`cache${count++}`) });
    make = sinon.spy(async (folder) => {
      mkdirSync(join(folder, 'boot'));
      writeFileSync(join(folder, 'boot/image'), 'the image');
      symlinkSync('boot', join(folder, 'link'));
    });
  });
  afterEach(() => {
    sinon.restore();
    syncBuiltinESMExports();
  });

  /** Root may write anywhere, and only root may mount a small disk, so the refusal is made up. */
  function refuse(call, code) {
    sinon.stub(fs, call).throws(Object.assign(new Error(code), { code, errno: -constants.errno[code], syscall: call }));
    syncBuiltinESMExports();
  }

  async function refusal(work) {
    const error = await cached('a', '1', work).catch((thrown) => thrown);
    expect(error).to.be.instanceOf(UserError);
    return error.message;
  }

  it('is filled once by two at a time, and a folder replaces its earlier self', async () => {
    const named = (name) => async (folder) => writeFileSync(join(folder, name), '');
    const [one, other] = await Promise.all([cached('a', '1', named('x')), cached('a', '1', named('y'))]);
    expect(other).to.equal(one);
    expect(readdirSync(one).sort().join()).to.be.oneOf(['manifest.json,x', 'manifest.json,y']);
    await cached('ab', '1', make);
    await cached('a', '2', make);
    expect(readdirSync(cacheFolder()).sort()).to.deep.equal(['a@2', 'ab@1']);
  });

  const DAMAGES = {
    truncated: (path) => truncateSync(path, statSync(path).size - 1),
    emptied: (path) => truncateSync(path),
    overwritten: (path) => writeFileSync(path, Buffer.alloc(statSync(path).size, 'x')),
    deleted: (path) => rmSync(path),
  };
  for (const name of ['boot/image', 'manifest.json']) {
    for (const [how, damage] of Object.entries(DAMAGES)) {
      it(`makes a folder again whose ${name} was ${how}`, async () => {
        const folder = await cached('a', '1', make);
        // A file's times count in the kernel's ticks, which may be 10 ms long.
        if (how === 'overwritten') await sleep(12);
        damage(join(folder, name));
        expect(await cached('a', '1', make)).to.equal(folder);
        expect(make.args.map(([, damaged]) => damaged)).to.deep.equal([undefined, join(folder, name)]);
        expect(readFileSync(join(folder, 'link/image'), 'utf8')).to.equal('the image');
      });
    }
  }

  it('makes a folder again whose manifest is other JSON, or in whose place is a file', async () => {
    const folder = await cached('a', '1', make);
    for (const text of ['null', '{}', '{"boot":7}']) {
      writeFileSync(join(folder, 'manifest.json'), text);
      await cached('a', '1', make);
    }
    rmSync(folder, { recursive: true });
    writeFileSync(folder, '');
    await cached('a', '1', make);
    expect([make.callCount, existsSync(join(folder, 'boot/image'))]).to.deep.equal([5, true]);
  });

  it('keeps a folder that was copied, and reads its files only once', async () => {
    await cached('a', '1', make);
    await sleep(12);
    cpSync(cacheFolder(), file('copy/m8hub'), { recursive: true, verbatimSymlinks: true });
    process.env.XDG_CACHE_HOME = file('copy');
    const read = sinon.spy(fs, 'createReadStream');
    syncBuiltinESMExports();
    await cached('a', '1', make);
    await cached('a', '1', make);
    expect([make.callCount, read.callCount]).to.deep.equal([1, 1]);
  });

  it('uses what it has when it cannot be written, and otherwise names itself and the damaged file', async () => {
    const folder = await cached('a', '1', make);
    refuse('mkdirSync', 'EROFS');
    expect(await cached('a', '1', make)).to.equal(folder);
    rmSync(join(folder, 'link'));
    expect(await refusal(make)).to.include(
      `${cacheFolder()}: cannot be written: read-only file system, and ${folder}/link is damaged`,
    );
  });

  it('is named as full when a copy into it fails, whose error names the source', async () => {
    const error = { code: 'ENOSPC', errno: -constants.errno.ENOSPC, syscall: 'copyfile', path: '/bin/busybox' };
    const message = await refusal(sinon.stub().rejects(Object.assign(new Error(), error)));
    expect(message).to.include(`${cacheFolder()}: cannot be written: no space left on device`);
  });

  it('is blamed for the failure of a program only if it is full, and keeps nothing', async () => {
    const fail = sinon.stub().rejects(new UserError('dpkg-deb failed'));
    expect(await refusal(fail)).to.equal('dpkg-deb failed');
    refuse('writeFileSync', 'ENOSPC');
    expect(await refusal(fail)).to.include(`${cacheFolder()}: cannot be written: no space left on device`);
    expect(readdirSync(cacheFolder())).to.deep.equal([]);
  });

  it('names a missing file from which a folder is to be made', () => {
    expect(() => stampOf([file('9p.ko')])).to.throw(UserError, `${file('9p.ko')}: cannot be read: no such file`);
  });
});
