import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { parseSource } from '../../../../daemon/base/source.js';
import { createBackend } from '../../../../daemon/service/backends/create-backend.js';
import { setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { SILENT } from '../../../support/host.js';
import { cbw, read10, write10 } from '../devices/disk-host.js';

const PORT = { busid: '1-1.1', changed() {}, answersDelivered: async () => {}, wake() {} };

async function plug(source, last?) {
  const backend = createBackend(source, SILENT, PORT, last);
  await nextTurn();
  const transfer = (urb) => new Promise((resolve) => backend.peripheral.submit(urb, resolve));
  await transfer(controlTransfer(setConfiguration(1)));
  return { backend, transfer, send: (data) => transfer({ endpoint: 0x02, length: data.length, data }) };
}

/** Writes sevens to a disk and unplugs it. Returns the first byte of the disk that is plugged in next. */
async function firstByteAfter(source, nextSource) {
  const first = await plug(source);
  await first.send(cbw(write10(0, 1), 'out', 512));
  await first.send(Buffer.alloc(512, 7));
  first.backend.stop();
  const next = await plug(nextSource, first.backend);
  await next.send(cbw(read10(0, 1), 'in', 512));
  const { data } = await next.transfer({ endpoint: 0x81, length: 512 });
  next.backend.stop();
  return data[0];
}

describe('a disk in memory', () => {
  const source = parseSource('disk:4T');

  it('keeps its contents when it is plugged in again, also by its name', async () => {
    expect(await firstByteAfter(source, source)).to.equal(7);
    expect(await firstByteAfter({ ...source, name: 'a' }, { ...source, name: 'a' })).to.equal(7);
  });

  it('is empty when its source is written out again, or has another name', async () => {
    expect(await firstByteAfter(source, parseSource('disk:4T'))).to.equal(0);
    expect(await firstByteAfter({ ...source, name: 'a' }, { ...source, name: 'b' })).to.equal(0);
  });
});
