// Run with: node --test
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { URL } from 'node:url';
import m8hub from './m8hub.mjs';

const { Bench, getDescriptor, loadFirmware, request, setAddress, setConfiguration, setPortFeature } = m8hub;
const firmware = loadFirmware(new URL('main.asm', import.meta.url));

const FUNCTION = { port: 5 };
const GET_BUTTONS = request(0xc0, 1, 0, 0, 1);

/** The hub and its function, configured as a host would. Emulated time advances only during calls to the bench. */
function configured() {
  const bench = new Bench(firmware);
  bench.enumerate();
  bench.control(setConfiguration(1));
  bench.control(setPortFeature(5, 'PORT_POWER'));
  bench.advance(100);
  bench.control(setPortFeature(5, 'PORT_RESET'));
  bench.advance(25);
  bench.control(getDescriptor('device', 0, 8), FUNCTION);
  bench.control(setAddress(2), FUNCTION);
  bench.control(getDescriptor('configuration'), FUNCTION);
  bench.control(setConfiguration(1), FUNCTION);
  return bench;
}

test('a button is reported when it goes down, and when it comes up', () => {
  const bench = configured();
  const report = () => [...bench.transfer({ endpoint: 0x81, length: 1 }, FUNCTION).data];
  bench.setPin('P1.1', 0);
  assert.deepEqual(report(), [0b010]);
  bench.setPin('P1.1', undefined);
  assert.deepEqual(report(), [0]);
  assert.deepEqual(bench.diagnostics, []);
});

test('GET_BUTTONS returns the buttons that are down', () => {
  const bench = configured();
  bench.setPin('P1.0', 0);
  bench.setPin('P1.2', 0);
  bench.advance(2);
  assert.deepEqual([...bench.control(GET_BUTTONS, FUNCTION).data], [0b101]);
});
