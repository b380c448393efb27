/** What the benchmarks measure: a real `m8hub serve`, a host for it, and the reference loop to hold it against. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { ask } from '../../daemon/service/control/client.js';
import { PortFeature, setPortFeature } from '../../descriptors/hub.js';
import { serve } from '../support/cli.js';
import { sourceSink } from '../support/devices.js';
import { attachConfigured, bringUp, exporter } from '../support/host.js';

export const BUS_BYTES_PER_SECOND = 1_216_000;

/** Runs `measure` on a daemon with that many hubs. The first hub's ports lead to an exporter in this process. */
export async function withDaemon(
  { hubs = 1, devices = 0, device = sourceSink, speed = 'full', more = '', words = [] },
  measure,
) {
  const folder = mkdtempSync(join(tmpdir(), 'm8hub-bench-'));
  const remote = await exporter(device, 0, speed);
  const control = join(folder, 'control');
  const ports = count(devices).map((port) => `ports.${port} = "usbip://127.0.0.1:${remote.port}/3-${port}"\n`);
  function writeConfig(number, keys = '') {
    const tables = count(number).map((hub) => `[hubs.1-${hub}]\n${keys}\n${hub === 1 ? ports.join('') : ''}`);
    writeFileSync(join(folder, 'bench.toml'), tables.join('') + more);
  }
  writeConfig(hubs);
  const daemon = await serve(['--config', join(folder, 'bench.toml'), '--control', control, ...words]);
  const status = async (hub) => (await ask(control, { command: 'status', hub })).hubs;

  /** Goes over to that many hubs, each with these keys. */
  async function reload(number, keys) {
    writeConfig(number, keys);
    await ask(control, { command: 'reload' });
  }

  /** Attaches a hub as an idle Linux host has it: ports powered, and the status endpoint polled. */
  async function attach(number = 1) {
    const lanes = [];
    for (const port of count(number === 1 ? devices : 0))
      lanes.push(await attachConfigured(daemon.port, `1-1.${port}`));
    const hub = await attachConfigured(daemon.port, `1-${number}`);
    for (const port of count(4)) await hub.control(setPortFeature(port, PortFeature.PORT_POWER));
    for (const [index, lane] of lanes.entries()) await bringUp(hub, lane, index + 1);
    hub.submit({ endpoint: 0x81, length: 1, interval: 128 });
    return { hub, lanes };
  }

  try {
    return await measure({
      pid: daemon.child.pid,
      port: daemon.port,
      status,
      attach,
      reload,
      exporterPort: remote.port,
    });
  } finally {
    await daemon.stop();
    await remote.close();
    rmSync(folder, { recursive: true });
  }
}

/** Runs `measure` beside the reference loop, whose lateness comes in once a second. */
export async function withReference(measure) {
  const child = spawn(process.execPath, [fileURLToPath(new URL('reference-loop.js', import.meta.url))]);
  const seconds = [];
  createInterface({ input: child.stdout }).on('line', (line) => seconds.push(JSON.parse(line)));
  try {
    return await measure({ pid: child.pid, seconds });
  } finally {
    child.kill();
  }
}

/** Runs `measure` beside an exporter in a process of its own, as the daemon is, whose device answers at once. */
export async function withBareServer(measure) {
  const child = spawn(process.execPath, ['--import', 'tsx', fileURLToPath(new URL('bare-server.ts', import.meta.url))]);
  try {
    const [port] = await once(createInterface({ input: child.stdout }), 'line');
    return await measure({ port: Number(port) });
  } finally {
    child.kill();
  }
}

export const count = (length) => Array.from({ length }, (_, index) => index + 1);

function cpuMs(pid) {
  const tasks = readdirSync(`/proc/${pid}/task`);
  return (
    tasks.reduce((sum, task) => sum + parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')), 0) / 1e6
  );
}

/** The percentage of one core that each process takes, all its threads counted, over the same seconds. */
export async function cpuPercents(pids, seconds) {
  const [before, startMs] = [pids.map(cpuMs), performance.now()];
  await delay(1000 * seconds);
  return pids.map((pid, index) => (100 * (cpuMs(pid) - before[index])) / (performance.now() - startMs));
}

export function residentMb(pid) {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}

export const bulkIn = (length) => ({ endpoint: 0x81, length });
export const bulkOut = (length) => ({ endpoint: 0x01, data: new Uint8Array(length) });

/** Keeps `depth` of each kind of transfer in flight on a lane while `goOn` says so, and tells of each that ends. */
export async function stream(lane, urbs, depth, goOn, ended = () => {}) {
  const inFlight = new Map();
  for (const urb of urbs) for (let queued = 0; queued < depth; queued++) inFlight.set(lane.submit(urb), urb);
  while (inFlight.size > 0) {
    const reply = await lane.next();
    if (reply.status !== 0) throw new Error(`a transfer ended with status ${reply.status}`);
    const urb = inFlight.get(reply.seqnum);
    inFlight.delete(reply.seqnum);
    ended(reply, urb);
    if (goOn()) inFlight.set(lane.submit(urb), urb);
  }
}

export function forSeconds(seconds) {
  const endMs = performance.now() + 1000 * seconds;
  return () => performance.now() < endMs;
}
