/** Many hubs in one process, against one: a hundred that are attached, and 256 that start and are reloaded. */
import { setTimeout as delay } from 'node:timers/promises';
import { median, report } from './measure.js';
import { count, cpuPercents, residentMb, withDaemon, withReference } from './subject.js';

const SETTLE_MS = 30_000;
const SECONDS = 10;
const MOST_HUBS = 256;
const STARTS = 3;
const RELOADS = 10;
const POLL_MS = 25;

function measure(hubs, reference) {
  const startMs = performance.now();
  return withDaemon({ hubs }, async ({ pid, attach, status }) => {
    for (const number of count(hubs)) await attach(number);
    const attachedSeconds = (performance.now() - startMs) / 1000;
    await delay(SETTLE_MS);
    const [cpuPercent, referencePercent] = await cpuPercents([pid, reference.pid], SECONDS);
    return {
      attachedSeconds,
      cpuPercent,
      cpuRatio: cpuPercent / referencePercent,
      residentMb: residentMb(pid),
      slips: (await status()).reduce((sum, { pacer }) => sum + pacer.slips, 0),
    };
  });
}

export async function scale() {
  const [one, hundred] = await withReference(async (loop) => [await measure(1, loop), await measure(100, loop)]);
  const attachedRatio = hundred.attachedSeconds / one.attachedSeconds;
  return report(
    { one, hundred, attachedRatio },
    {
      'no slip, from the start on': one.slips + hundred.slips === 0,
      'a hundred in 250 MB resident': hundred.residentMb <= 250,
      'a hundred in 20 times the CPU of the loop': hundred.cpuRatio <= 20,
      'a hundred attached in 10 times the time of one': attachedRatio <= 10,
    },
  );
}

/** The status of all is work for the daemon, so it is asked for only once the last hub is ready. */
async function untilReady(status, hubs) {
  while ((await status()).length === 0) await delay(POLL_MS);
  for (const busid of [`1-${hubs}`, undefined]) {
    while (!(await status(busid)).every(({ stage }) => stage === 'offered')) await delay(POLL_MS);
  }
}

function secondsToStart(hubs) {
  const startMs = performance.now();
  return withDaemon({ hubs }, async ({ status }) => {
    await untilReady(status, hubs);
    return (performance.now() - startMs) / 1000;
  });
}

/** Resident memory at the start and after each change. Its growth is from the first half's highest to the second's. */
function memoryThrough(change) {
  return withDaemon({ hubs: MOST_HUBS }, async (daemon) => {
    const samplesMb = [];
    for (let round = 0; round <= RELOADS; round++) {
      if (round > 0) await change(daemon, round);
      await untilReady(daemon.status, MOST_HUBS);
      samplesMb.push(Math.round(residentMb(daemon.pid)));
    }
    const half = 1 + RELOADS / 2;
    return { samplesMb, growth: Math.max(...samplesMb.slice(half)) / Math.max(...samplesMb.slice(0, half)) };
  });
}

export async function reload() {
  const [ones, alls] = [[], []];
  for (let round = 0; round < STARTS; round++) {
    ones.push(await secondsToStart(1));
    alls.push(await secondsToStart(MOST_HUBS));
  }
  const ready = { oneSeconds: median(ones), allSeconds: median(alls), ratio: median(alls) / median(ones) };
  const replaced = await memoryThrough((daemon, round) =>
    daemon.reload(MOST_HUBS, `keep_remote_wakeup = ${round % 2 === 1}`),
  );
  const removedAndAdded = await memoryThrough(async (daemon) => {
    await daemon.reload(1);
    await daemon.reload(MOST_HUBS);
  });
  const runs = [replaced, removedAndAdded];
  return report(
    { ready, replaced, removedAndAdded },
    {
      '256 ready in 6 times the time of one': ready.ratio <= 6,
      '256 in 400 MB resident, through ten reloads': runs.every(({ samplesMb }) => Math.max(...samplesMb) < 400),
      'memory flat, within 10 %': runs.every(({ growth }) => growth <= 1.1),
    },
  );
}
