// Tests host software on a real Linux, with no hardware and no root: node --test examples/backup.test.mjs
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { URL } from 'node:url';
import { startGuest } from 'm8hub';

const pages = [];
const printer = {
  idVendor: 0x1209,
  idProduct: 0x000c,
  interfaces: [{ class: [7, 1, 1], endpoints: [{ address: 0x01, type: 'bulk', packetSize: 64 }] }],
  onOut(endpoint, data) {
    pages.push(String.fromCharCode(...data));
  },
};

const guest = await startGuest({ ports: { 1: 'disk:16M', 2: printer } });
after(() => guest.stop());
const backUp = { cwd: new URL('.', import.meta.url), input: 'notes\n'.repeat(100_000) };

test('the backup reaches the disk, and its report reaches the printer', async () => {
  const { status, stderr } = await guest.run('./backup.sh /dev/sda >/dev/usb/lp0', backUp);
  assert.equal(status, 0, stderr);
  assert.deepEqual(pages, ['saved to /dev/sda\n']);
  assert.equal((await guest.run('head -c 12 /dev/sda')).stdout, 'notes\nnotes\n');
});

test('the backup fails if the disk is pulled out', async () => {
  await guest.fault({ kind: 'unplug', port: 1, endpoint: 2, after: 4 });
  const { status, stdout } = await guest.run('./backup.sh /dev/sda', backUp);
  assert.equal(status, 1);
  assert.equal(stdout, '');
});

test('the backup works on another disk', async () => {
  await guest.plug(1, 'disk:4M');
  const [disk] = await guest.nodes(1);
  assert.equal((await guest.run(['./backup.sh', disk], backUp)).stdout, `saved to ${disk}\n`);
});
