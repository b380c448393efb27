import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import sinon from 'sinon';
import { checkMachine } from '../../../../daemon/host/guest/guest.js';
import { findKernel } from '../../../../daemon/host/guest/kernel.js';
import { scratch } from '../../../support/scratch.js';
import { imageOf } from './image.js';

describe("a guest's kernel", () => {
  const file = scratch();
  const refusal = (choice) => findKernel(choice, { onProgress() {} }).catch(({ message }) => message);

  beforeEach(() => sinon.stub(process, 'env').value({ PATH: file('nothing'), XDG_CACHE_HOME: file('cache') }));
  afterEach(() => sinon.restore());

  it('names the packages of the programs that are missing', function () {
    if (process.platform !== 'linux' || process.arch !== 'x64') this.skip();
    expect(checkMachine).to.throw(/^qemu-system-x86_64 and busybox.* sudo apt install qemu-system-x86 busybox-static/);
  });

  it('says what is wrong with a choice', async () => {
    writeFileSync(file('notes'), 'words');
    mkdirSync(file('empty'));
    expect(await refusal(file('notes'))).to.include("this is not a kernel's image");
    expect(await refusal(file('empty'))).to.include('holds neither arch/x86/boot/bzImage');
    expect(await refusal(file('absent'))).to.include('no such file, folder or installed release');
    expect(await refusal(file('bzImage', imageOf('9.8.7-mine+ (me@here) #1')))).to.match(
      /its modules are not in .* \/lib\/modules\/9\.8\.7-mine\+, or/,
    );
  });

  it('names a cure where there is no apt, and keeps nothing', async () => {
    expect(await refusal('linux-image-amd64')).to.match(/no apt .* give --kernel, or install/);
    expect(readdirSync(file('cache/m8hub'))).to.deep.equal([]);
  });
});
