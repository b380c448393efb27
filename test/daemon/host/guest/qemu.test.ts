import { expect } from 'chai';
import { MONITOR_FD, qemuArguments } from '../../../../daemon/host/guest/qemu.js';

describe("QEMU's arguments", () => {
  it('ask for QMP without -mon, which QEMU 11.1 deprecates, or an object that 7.2 lacks', () => {
    const words = qemuArguments({ kernel: { image: 'image' }, initramfs: 'cpio', kvm: false, shares: [], network: [] });
    expect(words).not.to.include('-mon');
    expect(words.join(' ')).to.include(`-chardev socket,id=monitor,fd=${MONITOR_FD} -qmp chardev:monitor`);
  });
});
