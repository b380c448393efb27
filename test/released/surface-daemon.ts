/**
 * The part of the released surface that a running daemon shows: configuration keys, control requests, bus ids, the
 * fields of the log and the status, and metrics. A key or a request is listed only if the daemon accepts it.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { stringify } from 'smol-toml';
import { PortFeature, setPortFeature } from '../../descriptors/hub.js';
import { builtinFirmware } from '../../firmware/load.js';
import { ScriptedDevice } from '../../daemon/machine/devices/scripted.js';
import { eventually } from '../support/cli.js';
import { attachConfigured, bringUp, exporter } from '../support/host.js';
import { RawHost } from '../usbip/raw-host.js';
import { fieldsOf } from './surface-fields.js';

const CONFIG = {
  listen: '127.0.0.1:0',
  allow: '127.0.0.1',
  control: 'control',
  monitor: '127.0.0.1:0',
  log: { level: 'info', format: 'json' },
  devices: { keys: 'keyboard' },
  hubs: {
    '1-1': {
      firmware: 'hub.bin',
      define: 'UNUSED',
      include: '.',
      capture: 'hub.pcapng',
      trace: 'hub.vcd',
      record: 'hub.m8rec',
      ring_size: '1MB',
      ring_files: 2,
      keep_remote_wakeup: false,
      ports: { 1: 'loopback', 2: 'none', 3: 'loopback', 4: 'none' },
      board: {
        power: ['P0.0', 'P0.1', 'P0.2', 'P0.3'],
        power_active: 'low',
        over_current: ['P0.4', 'P0.5', 'P0.6', 'P0.7'],
        over_current_active: 'low',
        eeprom: 'eeprom.bin',
        doubts: 'crc-in-fifo',
        ram_seed: 1,
      },
    },
  },
};

const FILTER = { port: 1, endpoint: 0, request: 6, requestType: 0x80, value: 0x100, index: 0 };
const TRANSFER_FAULT = { ...FILTER, after: 1, count: 1, rate: 1, seed: 1 };
/** `clear` comes first, so that the status shows the standing faults among the rest. */
const FAULTS = [
  { kind: 'clear' },
  { kind: 'wake', port: 3 },
  { kind: 'babble', port: 1 },
  { kind: 'suspend' },
  { kind: 'resume' },
  { kind: 'bounce', port: 1, times: 1, ms: 1 },
  { kind: 'over-current', port: 4, on: true },
  { kind: 'pin', pin: 'P1.2', level: 'low' },
  { kind: 'drop', ...TRANSFER_FAULT },
  { kind: 'stall', ...TRANSFER_FAULT },
  { kind: 'delay', ...TRANSFER_FAULT, ms: 1 },
  { kind: 'short', ...TRANSFER_FAULT, bytes: 1 },
  { kind: 'damage', ...TRANSFER_FAULT, bits: 1 },
  { kind: 'unplug', ...TRANSFER_FAULT, count: undefined },
];

/** A high-speed device with an isochronous endpoint that needs more than a full-speed frame. */
function misfitDevice() {
  const endpoints = [
    { address: 0x81, type: 'isochronous', packetSize: 1024, interval: 1 },
    { address: 0x82, type: 'bulk', packetSize: 512 },
  ];
  return new ScriptedDevice({ idVendor: 0x1209, idProduct: 0x000c, interfaces: [{ endpoints }] });
}

/** Sends one request of each kind, with every key that it takes. */
async function controlLines(path: string, exporterPort: number) {
  const socket = connect(path);
  const replies = createInterface(socket)[Symbol.asyncIterator]();
  const lines = [];
  async function send(request) {
    socket.write(`${JSON.stringify(request)}\n`);
    const reply = JSON.parse((await replies.next()).value);
    lines.push(...Object.keys(reply).map((key) => `field reply.${key}`));
    return reply;
  }
  async function list(request) {
    const { result, error } = await send(request);
    if (error) throw new Error(`${JSON.stringify(request)}: ${error}`);
    lines.push(...fieldsOf(`request ${[request.command, request.fault?.kind].join(' ').trim()} `, request));
    return result;
  }
  const hub = '1-1';
  try {
    await send({ command: 'unknown' });
    await list({ command: 'plug', hub, port: 2, device: `usbip://127.0.0.1:${exporterPort}/3-1` });
    for (const fault of FAULTS) await list({ command: 'fault', hub, fault });
    await eventually(async () => (await list({ command: 'status', hub })).hubs[0].ports[1].plugged);
    lines.push(...fieldsOf('field status', await list({ command: 'status' })));
    await send({ command: 'plug', port: 4, device: 'keys' });
    await list({ command: 'device', hub, port: 4, action: 'type', parameters: ['a'] });
    for (const command of ['kick', 'reset']) await list({ command, hub });
    await list({ command: 'unplug', hub, port: 2 });
    await list({ command: 'reload' });
    const image = Buffer.from(builtinFirmware().image).toString('base64');
    await list({ command: 'load', hub, firmware: { name: 'hub', image } });
    return lines.map((line) => line.replace(' .', ' '));
  } finally {
    socket.destroy();
  }
}

async function metricLines(url: string) {
  const samples = (await (await fetch(`${url}metrics`)).text()).matchAll(/^(\w+)(\{.*\})? /gm);
  return [...samples].map(
    ([, name, labels = '']) =>
      `metric ${name}${labels.replace(/version="[^"]*"/, 'version').replace(/(hub|port)="[^"]*"/g, '$1')}`,
  );
}

/** `main` is the path of the `m8hub` command. */
export async function daemonSurface(main: string) {
  const folder = mkdtempSync(join(tmpdir(), 'm8hub-'));
  writeFileSync(join(folder, 'm8hub.toml'), stringify(CONFIG));
  writeFileSync(join(folder, 'hub.bin'), builtinFirmware().image);
  writeFileSync(join(folder, 'eeprom.bin'), Uint8Array.of(0xff, 0, 1));
  const remote = await exporter(misfitDevice, 0, 'high');
  const child = spawn(process.execPath, [main, 'serve', '--config', join(folder, 'm8hub.toml')]);
  const exited = once(child, 'exit');
  let log = '';
  for (const output of [child.stdout, child.stderr]) output.on('data', (text) => (log += text));
  try {
    const [, port, url] = await eventually(
      () => /listening on 127.0.0.1:(\d+).*monitor: (http:[^"]+).*control socket/s.exec(log),
      () => `the daemon to start: ${log}`,
    );
    const hub = await attachConfigured(Number(port));
    // `babble` needs a port that is enabled, and `wake` one that is also suspended.
    const lanes = await Promise.all([1, 3].map((number) => attachConfigured(Number(port), `1-1.${number}`)));
    await bringUp(hub, lanes[0], 1);
    await bringUp(hub, lanes[1], 3);
    await hub.control(setPortFeature(3, PortFeature.PORT_SUSPEND));
    const lines = [
      ...fieldsOf('key ', CONFIG).map((line) => line.replace(' .', ' ').replace('[]', '')),
      ...(await (await RawHost.connect(Number(port))).list()).map(({ busid }) => `busid ${busid}`),
      ...fieldsOf('field log', JSON.parse(log.split('\n')[0])),
      ...(await metricLines(url)),
      ...(await controlLines(join(folder, 'control'), remote.port)),
    ];
    for (const connection of [hub, ...lanes]) connection.close();
    return lines;
  } finally {
    child.kill();
    await exited;
    await remote.close();
    rmSync(folder, { recursive: true });
  }
}
