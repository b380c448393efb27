import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { expect } from 'chai';
import sinon from 'sinon';
import { prepareGuest } from '../../daemon/host/guest/start.js';
import { scratch } from '../support/scratch.js';
import { hardwareOf } from './linux.js';

describe('a cache that fills while the booted guest is saved', () => {
  const file = scratch();

  it('is named, and keeps nothing of that guest', async () => {
    const hardware = await hardwareOf('6.1');
    // The initramfs leaves a little more than the 100 MB at which saving is tried, and the guest takes 120.
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=104m', 'small', file()]);
    const [stub, onProgress] = [
      sinon.stub(process, 'env').value({ ...process.env, XDG_CACHE_HOME: file() }),
      sinon.spy(),
    ];
    try {
      expect((await prepareGuest({ ...hardware, onProgress })).state).to.equal(undefined);
      expect(onProgress.args.join()).to.include(`${file('m8hub')}: cannot be written: no space left on device`);
      expect(readdirSync(file('m8hub')).join()).to.match(/^initramfs-[^,]*$/);
    } finally {
      stub.restore();
      execFileSync('umount', [file()]);
    }
  });
});
