/** The built-in disk and the DFU example under a real kernel. The scripts that run are those of examples/. */
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, truncateSync } from 'node:fs';
import { expect } from 'chai';
import { startGuest } from 'm8hub';
import { PACKAGE_ROOT } from '../../daemon/base/package.js';
import { complaintsIn } from '../../daemon/host/guest/findings.js';
import { scratch } from '../support/scratch.js';
import { KERNELS } from './linux.js';

const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const outside = (program, ...words) => execFileSync(program, words, { env: { ...process.env, PATH } });

describe('the examples for a disk and for DFU', () => {
  const file = scratch();
  let guest;

  async function run(command) {
    const { status, stdout, stderr } = await guest.run(command, { cwd: PACKAGE_ROOT });
    expect(status, stdout + stderr).to.equal(0);
    return stdout;
  }

  /** The old disk goes first, so that the new one is /dev/sda too. */
  async function replaceDisk(source) {
    await guest.unplug(1);
    await guest.settle();
    await guest.plug(1, source);
    await guest.settle();
  }

  before('boot Linux', async () => {
    truncateSync(file('stick.img', ''), 16 * 2 ** 20);
    mkdirSync(file('files/a folder'), { recursive: true });
    file('files/a folder/a long name.bin', randomBytes(1_000_001));
    file('files/empty', '');
    const ports = { 1: `disk:${file('stick.img')}`, 2: `script:${PACKAGE_ROOT}/examples/dfu.mjs` };
    guest = await startGuest({ kernel: KERNELS['6.1'], kvm: false, ports });
  });

  after(() => guest?.stop());

  it('bind usb-storage with no complaint', async () => {
    expect(await run('readlink /sys/bus/usb/devices/*.1:1.0/driver')).to.match(/usb-storage$/m);
    expect(complaintsIn(await run('dmesg --raw')).filter((line) => /usb|scsi|sd[a ]/.test(line))).to.deep.equal([]);
  });

  it('make and fill a FAT file system, which is the same outside', async () => {
    await run(['examples/disk-fat.sh', file('files')]);
    outside('fsck.vfat', '-n', file('stick.img'));
    mkdirSync(file('copy'));
    outside('mcopy', '-s', '-i', file('stick.img'), '::*', file('copy'));
    outside('diff', '-r', file('files'), file('copy'));
    const start = readFileSync(file('stick.img')).subarray(0, 65_536);
    expect(await run('dd if=/dev/sda iflag=direct bs=64K count=1 | base64 -w 0')).to.equal(start.toString('base64'));
  });

  it('show a bad sector, write protection, a removed medium and an unplug in mid-write', async () => {
    await replaceDisk('disk:16M');
    expect((await run('examples/disk-faults.sh')).trim().split('\n')).to.have.length(4);
    const log = await run('dmesg');
    expect(log).to.match(/critical medium error, dev sda, sector 1000 /);
    expect(log).to.include('Write Protect is on');
  });

  it('flash the DFU device with dfu-util', async () => {
    expect(await run('examples/dfu.sh'))
      .to.include('Device really in Run-Time Mode')
      .and.include('Firmware of 50000');
  });
});
