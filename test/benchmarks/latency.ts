/** Round trips: a request that firmware answers, and a small transfer with and without the hub in its way. */
import { setTimeout as delay } from 'node:timers/promises';
import { getPortStatus } from '../../descriptors/hub.js';
import { attachConfigured } from '../support/host.js';
import { median, percentile, report } from './measure.js';
import { bulkIn, withBareServer, withDaemon } from './subject.js';

const TRIPS = 300;
/** The three transactions of a request, 125 us apart, and the last one's bits. */
const WIRE_MS = 0.27;
/** Long enough for the machine to have gone into its longest tickless idle, or hardly any. */
const PAUSES_MS = { longPause: (round) => 40 + (round % 32), shortPause: () => 1 };

export function latency() {
  return withBareServer((bareServer) =>
    withDaemon({ devices: 1 }, async ({ attach }) => {
      const { hub, lanes } = await attach();
      const direct = await attachConfigured(bareServer.port, '3-9');
      const trips = [
        () => hub.control(getPortStatus(1)),
        () => lanes[0].transfer(bulkIn(8)),
        () => direct.transfer(bulkIn(8)),
      ];
      for (let round = 0; round < 2000; round++) for (const trip of trips) await trip();
      const figures = {};
      for (const [name, pauseMs] of Object.entries(PAUSES_MS)) figures[name] = await measure(trips, pauseMs);
      const all = Object.values(figures);
      return report(figures, {
        'a hub request within 1.3 times its wire time and a bare round trip': all.every(({ ratio }) => ratio <= 1.3),
        'forwarding adds at most one frame': all.every(({ addedMs }) => addedMs <= 1),
      });
    }),
  );
}

async function measure(trips, pauseMs) {
  const timesMs = trips.map(() => []);
  for (let round = 0; round < TRIPS; round++) {
    for (const [index, trip] of trips.entries()) {
      await delay(pauseMs(round));
      const startMs = performance.now();
      await trip();
      timesMs[index].push(performance.now() - startMs);
    }
  }
  const [hubRequest, forwarded, bare] = timesMs.map((ms) => ({ p50Ms: median(ms), p99Ms: percentile(ms, 0.99) }));
  const ratio = hubRequest.p50Ms / (WIRE_MS + bare.p50Ms);
  return { hubRequest, forwarded, bare, ratio, addedMs: forwarded.p50Ms - bare.p50Ms };
}
