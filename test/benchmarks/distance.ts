/** A stream of queued reads from an exporter that is 20 ms away: through the hub, and attached directly. */
import { buildConfiguration } from '../../descriptors/build.js';
import { ENDED, received } from '../../descriptors/transfer.js';
import { sourceSink } from '../support/devices.js';
import { attachConfigured } from '../support/host.js';
import { report } from './measure.js';
import { bulkIn, BUS_BYTES_PER_SECOND, forSeconds, stream, withDaemon } from './subject.js';

const ROUND_TRIP_MS = 20;
/** As many as Linux's `cdc_acm` queues. */
const DEPTH = 16;
const SECONDS = 4;
/** That driver's reads have two packets. The long ones would be faster than the bus. */
const PACKET_SIZES = { full: 64, high: 512 };
const LONG_READ_BYTES = 4096;

function distantDevice(packetSize) {
  const device = sourceSink();
  const configurations = [
    buildConfiguration({ interfaces: [{ endpoints: [{ address: 0x81, type: 'bulk', packetSize }] }] }),
  ];
  function submit(transfer, done) {
    if (transfer.setup?.wValue === 0x0200) done(received(transfer, configurations[0].slice(0, transfer.length)));
    else if (transfer.setup) device.submit(transfer, done);
    else setTimeout(() => done(received(transfer, new Uint8Array(transfer.length))), ROUND_TRIP_MS);
    return ENDED;
  }
  return { descriptor: device.descriptor, configurations, submit };
}

async function bytesPerSecond(host, length) {
  await stream(host, [bulkIn(length)], DEPTH, forSeconds(1));
  let bytes = 0;
  const startMs = performance.now();
  await stream(host, [bulkIn(length)], DEPTH, forSeconds(SECONDS), ({ actualLength }) => (bytes += actualLength));
  return (1000 * bytes) / (performance.now() - startMs);
}

export async function distance() {
  const figures = {};
  for (const [speed, packetSize] of Object.entries(PACKET_SIZES)) {
    await withDaemon(
      { devices: 1, device: () => distantDevice(packetSize), speed },
      async ({ attach, exporterPort }) => {
        const { lanes } = await attach();
        const host = await attachConfigured(exporterPort, '3-9');
        for (const length of [2 * packetSize, LONG_READ_BYTES]) {
          const [direct, throughHub] = [await bytesPerSecond(host, length), await bytesPerSecond(lanes[0], length)];
          const percent = (100 * throughHub) / Math.min(direct, BUS_BYTES_PER_SECOND);
          figures[`${speed} speed, reads of ${length}`] = { direct, throughHub, percent };
        }
      },
    );
  }
  const isMet = Object.values(figures).every(({ percent }) => percent >= 90);
  return report(figures, { '90 % or more of the lesser of its direct speed and the bus': isMet });
}
