// Run with: node --test
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { URL } from 'node:url';
import m8hub from './m8hub.mjs';

const { Bench, loadFirmware, request, setConfiguration, Status } = m8hub;
const firmware = loadFirmware(new URL('main.asm', import.meta.url));

const setNote = (length) => request(0x40, 1, 0, 0, length);
const GET_NOTE = request(0xc0, 2, 0, 0, 32);

/** The device, configured. Emulated time advances only during calls to the bench. */
function configured() {
  const bench = new Bench(firmware);
  bench.enumerate();
  bench.control(setConfiguration(1));
  return bench;
}

test('what goes to endpoint 2 comes back from endpoint 1', () => {
  const bench = configured();
  bench.transfer({ endpoint: 0x02, data: [1, 2, 3] });
  assert.deepEqual([...bench.transfer({ endpoint: 0x81, length: 8 }).data], [1, 2, 3]);
  assert.deepEqual(bench.diagnostics, []);
});

test('a note is kept, and one that is too long is refused', () => {
  const bench = configured();
  const note = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];
  assert.equal(bench.control(setNote(note.length), note).status, Status.Ok);
  assert.deepEqual([...bench.control(GET_NOTE).data], note);
  assert.equal(bench.control(setNote(33), new Uint8Array(33)).status, Status.Stall);
});
