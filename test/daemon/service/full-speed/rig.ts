/** An adapter on a high-speed device that the test answers for. */
import sinon from 'sinon';
import { FullSpeedAdapter } from '../../../../daemon/service/full-speed/adapter.js';
import { buildConfiguration, buildDevice } from '../../../../descriptors/build.js';
import { parseDevice } from '../../../../descriptors/parse.js';
import { received, sent } from '../../../../descriptors/transfer.js';
import { manualDevice } from '../../../support/devices.js';

export const pair = (type = 'bulk', packetSize = 512, channel = 0) =>
  [0x81, 2].map((address) => ({ address: address + 2 * channel, type, packetSize }));

export function highSpeed(interfaces = [{ endpoints: pair() }], identity = {}) {
  const outline = { idVendor: 0x1209, idProduct: 0x000c, interfaces };
  const device = manualDevice('high', [buildConfiguration(outline)]);
  device.descriptor = { ...parseDevice(buildDevice(outline)), ...identity };
  const [results, warnings] = [[], []];
  const adapter = new FullSpeedAdapter(device, (message) => warnings.push(message));
  const submit = (transfer, done = (result) => results.push(result)) => adapter.submit(transfer, done);
  const at = (endpoint) => device.held.find(({ transfer }) => transfer.endpoint === endpoint);
  return {
    ...{ adapter, device, results, warnings, submit, at },
    read: (length, done?) => submit({ endpoint: 0x81, length }, done),
    write: (length, more = {}) => submit({ endpoint: 2, length, data: new Uint8Array(length), ...more }),
    /** The device answers the oldest read. */
    answer: (data, endpoint = 0x81) => at(endpoint).end(received(at(endpoint).transfer, data)),
    /** The device takes every write, and this gives their lengths. */
    accept() {
      const lengths = [];
      for (let job; (job = at(2)); job.end(sent(job.transfer))) lengths.push(job.transfer.length);
      return lengths;
    },
    /** Needs sinon's fake timers. */
    advance: (ms) => sinon.clock.tick(ms),
  };
}
