import {
  Bench,
  builtinFirmware,
  setConfiguration,
  setPortFeature,
} from '../../../../daemon/workbench/library/index.js';

export const PORT = { port: 1 };
const firmware = builtinFirmware();

/** Resets port 1, and configures its device. */
export function bringUp(bench) {
  bench.control(setPortFeature(1, 'PORT_RESET'));
  bench.advance(30);
  bench.control(setConfiguration(1), PORT);
}

/** The built-in hub, with a configured device on port 1. */
export function benchWith(device) {
  const bench = new Bench(firmware);
  bench.enumerate();
  bench.control(setConfiguration(1));
  bench.control(setPortFeature(1, 'PORT_POWER'));
  bench.plug(1, device);
  bench.advance(10);
  bringUp(bench);
  return bench;
}
