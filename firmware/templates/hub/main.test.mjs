// Run with: node --test
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { URL } from 'node:url';
import m8hub from './m8hub.mjs';

const { Bench, getPortStatus, loadFirmware, parsePortStatus, setConfiguration, setPortFeature } = m8hub;
const firmware = loadFirmware(new URL('main.asm', import.meta.url));

/** A configured hub, with power on port 1. Emulated time advances only during calls to the bench. */
function poweredHub() {
  const bench = new Bench(firmware);
  bench.enumerate();
  bench.control(setConfiguration(1));
  bench.control(setPortFeature(1, 'PORT_POWER'));
  return bench;
}

const portStatus = (bench) => parsePortStatus(bench.control(getPortStatus(1)));

test('a device that is plugged in is reported, and a reset enables its port', () => {
  const bench = poweredHub();
  bench.plug(1, 'loopback');
  bench.advance(10);
  assert.deepEqual([...bench.transfer({ endpoint: 0x81, length: 1 }).data], [0b10]);
  bench.control(setPortFeature(1, 'PORT_RESET'));
  bench.advance(25);
  assert.ok(portStatus(bench).includes('PORT_ENABLE'));
  assert.deepEqual(bench.diagnostics, []);
});

test('an over-current cuts the power', () => {
  const bench = poweredHub();
  bench.setOverCurrent(1, true);
  bench.advance(20);
  assert.deepEqual(portStatus(bench), ['PORT_OVER_CURRENT', 'C_PORT_OVER_CURRENT']);
});
