import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { usesKvm } from '../../daemon/host/guest/qemu.js';
import { kvmWorks } from '../../daemon/host/guest/start.js';
import { hardwareOf } from './linux.js';

describe('KVM that runs nothing', () => {
  it('is given up, which is said once', async function () {
    if (!usesKvm(true)) return this.skip();
    const { kernel } = await hardwareOf('6.1');
    const folder = mkdtempSync(join(tmpdir(), 'm8hub-kvm-'));
    writeFileSync(join(folder, 'qemu-system-x86_64'), '#!/bin/sh\nexec sleep 100', { mode: 0o755 });
    const env = { ...process.env, PATH: `${folder}:${process.env.PATH}`, XDG_CACHE_HOME: folder };
    const [stub, onProgress] = [sinon.stub(process, 'env').value(env), sinon.spy()];
    try {
      expect([await kvmWorks(kernel, { onProgress }, 200), await kvmWorks(kernel, { onProgress }, 200)]).to.eql([
        false,
        false,
      ]);
      expect(onProgress.args).to.eql([['the guest does not start under KVM here, so its processor will be emulated']]);
    } finally {
      stub.restore();
      rmSync(folder, { recursive: true });
    }
  });
});
