/** Small made-up packages, laid out as those of Debian's 7.3 are, go through the real apt, dpkg-deb and kmod. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs, { copyFileSync, mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { findKernel } from '../../../../daemon/host/guest/kernel.js';
import { findProgram } from '../../../../daemon/host/guest/programs.js';
import { scratch } from '../../../support/scratch.js';
import { imageOf } from './image.js';

const MODULES = 'usr/lib/modules/7.3-test';
const DRIVERS = ['virtio_pci', 'virtio_console', 'virtio_net', '9pnet_virtio', '9p', 'overlay', 'vhci-hcd'];
const builtIn = (names) => names.map((name) => `kernel/${name}.ko\n`).join('');

describe('a kernel that is split into packages', () => {
  const file = scratch();
  const told = [];
  const find = (choice) => findKernel(choice, { onProgress: (text) => told.push(text) });
  const refusal = (choice) => find(choice).catch(({ message }) => message);

  function writeTree(root, files) {
    for (const [name, contents] of Object.entries(files)) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), contents);
    }
  }

  /** Gives its entry in apt's list. */
  function build(name, version, fields, files = {}) {
    const control = [`Package: ${name}`, `Version: ${version}`, 'Architecture: all', ...fields, ''].join('\n');
    const [tree, deb] = [`trees/${name}_${version}`, `${name}_${version}_all.deb`];
    writeTree(file(tree), { 'DEBIAN/control': control, ...files });
    execFileSync('dpkg-deb', ['--nocheck', '-Znone', '--build', file(tree), file(deb)], { stdio: 'pipe' });
    const bytes = readFileSync(file(deb));
    const digest = createHash('sha256').update(bytes).digest('hex');
    return `${control}Filename: ${deb}\nSize: ${bytes.length}\nSHA256: ${digest}\n`;
  }

  before(function () {
    if (!['apt-get', 'dpkg-deb', 'depmod', 'modprobe'].every(findProgram)) this.skip();
    const entries = [
      build('linux-image-7.3-test', '1', ['Depends: kmod, linux-base-7.3-test (= 1), linux-binary-7.3-test (= 1)']),
      build('linux-base-7.3-test', '1', [], { [`${MODULES}/modules.builtin`]: builtIn(DRIVERS) }),
      // It is newer, but of another build.
      build('linux-base-7.3-test', '2', []),
      build('linux-binary-7.3-test', '1', [], { 'lib/modules/7.3-test/vmlinuz': imageOf('7.3-test') }),
      build('linux-image-7.4-test', '1', ['Depends: linux-modules-7.4-test (= 1)']),
      build('linux-image-7.5-test', '1', [`Installed-Size: ${2 ** 50}`]),
    ];
    writeTree(file(), {
      Packages: entries.join('\n'),
      'apt/etc/apt/sources.list': `deb [trusted=yes] copy:${file()} ./\n`,
      'apt/status': '',
      'apt/var/lib/apt/lists/partial/none': '',
      'apt.conf': `Dir "${file('apt')}"; Dir::State::status "${file('apt/status')}"; APT::Sandbox::User "root";
        Dir::Cache ""; APT::Architectures { "amd64"; };`,
    });
    execFileSync('apt-get', ['update'], { env: { ...process.env, APT_CONFIG: file('apt.conf') }, stdio: 'pipe' });
  });

  beforeEach(() => {
    told.length = 0;
    rmSync(file('cache'), { recursive: true, force: true });
    sinon.stub(process, 'env').value({ ...process.env, APT_CONFIG: file('apt.conf'), XDG_CACHE_HOME: file('cache') });
  });
  afterEach(() => {
    sinon.restore();
    syncBuiltinESMExports();
  });

  it('is fetched whole, in the versions that belong together, and again once it is damaged', async () => {
    const { image, release } = await find('linux-image-7.3-test');
    expect(release).to.equal('7.3-test');
    truncateSync(image, 1500);
    await find('linux-image-7.3-test');
    expect(told).to.include(`${image} is damaged or missing, so the kernel's package is fetched again`);
    expect(readFileSync(image)).to.deep.equal(imageOf('7.3-test'));
  });

  it('is not downloaded if apt lacks a part', async () => {
    expect(await refusal('linux-image-7.4-test')).to.include('needs linux-modules-7.4-test=1, which apt does not know');
    expect(told.join()).not.to.include('downloading');
  });

  it('is not downloaded if the cache has no room for it', async () => {
    expect(await refusal('linux-image-7.5-test')).to.match(/cache\/m8hub: cannot be written: \d+ MB are needed, and/);
    expect(told.join()).not.to.include('downloading');
  });

  it('is not looked for in fresh lists if the cache has no room for those', async () => {
    sinon.stub(fs, 'statfsSync').returns({ blocks: 2000, bavail: 2000, bsize: 4096 });
    syncBuiltinESMExports();
    expect(await refusal('linux-image-unknown')).to.match(/cannot be written: \d+ MB are needed, and 8 MB are free/);
    expect(told.join()).not.to.include('fresh lists');
  });

  it('is gathered from beside a file, where a missing part is named', async () => {
    const bring = (name) => copyFileSync(file(`${name}_all.deb`), file(`some/${name}_all.deb`));
    const choice = file('some/linux-image-7.3-test_1_all.deb');
    mkdirSync(file('some'));
    ['linux-image-7.3-test_1', 'linux-binary-7.3-test_1', 'linux-base-7.3-test_2'].forEach(bring);
    expect(await refusal(choice)).to.match(/modules\.builtin is missing.* apt-get download linux-base-7\.3-test=1$/);
    bring('linux-base-7.3-test_1');
    expect(await find(choice)).to.include({ release: '7.3-test' });
  });

  it('tells an image or a module that is missing from a driver that was never built', async () => {
    const root = file('unpacked');
    writeTree(root, { [`${MODULES}/modules.builtin`]: builtIn(DRIVERS.slice(0, -1)) });
    execFileSync(findProgram('depmod'), ['-b', join(root, 'usr'), '7.3-test'], { stdio: 'pipe' });
    expect(await refusal(root)).to.include('has the modules of 7.3-test, but not its image');
    writeTree(root, { [`${MODULES}/vmlinuz`]: imageOf('7.3-test') });
    expect(await refusal(root)).to.match(/needs CONFIG_USBIP_VHCI_HCD$/);
    writeTree(root, { [`${MODULES}/config`]: 'CONFIG_USBIP_VHCI_HCD=m\n' });
    expect(await refusal(root)).to.include('it was built with vhci-hcd, which depmod has not found');
  });
});
