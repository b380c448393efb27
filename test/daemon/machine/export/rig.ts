import { DEFAULT_WIRING } from '../../../../daemon/machine/board/board.js';
import { start } from '../../../../daemon/machine/task.js';
import { ExportedMachine } from '../../../../daemon/machine/export/exported-machine.js';
import {
  clearPortFeature,
  getPortStatus,
  parsePortStatus,
  PortFeature,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import { setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { HUB } from '../../../support/devices.js';

/** An exported machine, and a host that drives it in emulated time. */
export function exportedRig(settings = {}) {
  const exported = new ExportedMachine({ firmware: HUB, wiring: DEFAULT_WIRING, keepRemoteWakeup: false, ...settings });
  const { chip } = exported.machine;
  const notices = [];
  exported.notices.listen(({ text }) => notices.push(text));
  const advance = (ms) => chip.runUntil(chip.clock.now + ms * 12_000);
  const waitFor = (begin) => {
    let outcome;
    begin((value) => (outcome = value));
    for (let ms = 0; outcome === undefined && ms < 5000; ms += 0.25) advance(0.25);
    return outcome;
  };

  function attach(lane) {
    const connection = {};
    const granted = waitFor((done) =>
      start(
        (function* () {
          done(yield* exported.attach(lane, (reason) => (connection.dropped = reason)));
        })(),
      ),
    );
    if (typeof granted === 'string') return granted;
    const transfer = (one) => waitFor((done) => granted.device.submit(one, done));
    return Object.assign(connection, granted, { transfer, control: (setup) => transfer(controlTransfer(setup)) });
  }

  function attachConfigured(lane) {
    const connection = attach(lane);
    connection.control(setConfiguration(1));
    return connection;
  }

  /** The hub, configured and with its ports powered. */
  function attachHub(ports = [1, 2, 3, 4]) {
    const hub = attachConfigured(0);
    for (const port of ports) hub.control(setPortFeature(port, PortFeature.PORT_POWER));
    hub.statusOf = (port) => (advance(20), parsePortStatus(hub.control(getPortStatus(port)).data));
    hub.reset = (port) => (advance(20), hub.control(setPortFeature(port, PortFeature.PORT_RESET)), advance(30));
    hub.acknowledgeReset = (port) => hub.control(clearPortFeature(port, PortFeature.C_PORT_RESET));
    return hub;
  }

  return { exported, notices, advance, attach, attachConfigured, attachHub };
}
