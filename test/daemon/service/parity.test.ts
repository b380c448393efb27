/** The same random traffic to one exporter, directly and through the hub. Neither end may see a difference. */
import { createHash } from 'node:crypto';
import { expect } from 'chai';
import fc from 'fast-check';
// A machine's thread is started from a file, so these tests take the built code.
import { loadSettings } from '../../../dist/daemon/service/config/settings.js';
import { Daemon } from '../../../dist/daemon/service/hubs/daemon.js';
import { ScriptedDevice } from '../../../daemon/machine/devices/scripted.js';
import { getPortStatus } from '../../../descriptors/hub.js';
import { request } from '../../../descriptors/setup.js';
import { failure, isIn, received, sent } from '../../../descriptors/transfer.js';
import { eventually } from '../../support/cli.js';
import { pattern } from '../../support/devices.js';
import { attachConfigured, bringUp, exporter, SILENT, untilPort } from '../../support/host.js';
import { scratch } from '../../support/scratch.js';
import { controlUrb } from '../../usbip/raw-host.js';

const URB_ZERO_PACKET = 0x40;
/** Nothing is ever sent on it, so each read of it is unlinked. */
const SILENT_ENDPOINT = 0x85;

const pairOf = (number, type, packetSize, interval) =>
  [number, 0x80 | number].map((address) => ({ address, type, packetSize, interval }));

/** Each interrupt endpoint has an interval of one frame. */
const ENDPOINTS = {
  low: pairOf(3, 'interrupt', 8, 1),
  full: [...pairOf(1, 'bulk', 64), ...pairOf(2, 'bulk', 32), ...pairOf(3, 'interrupt', 16, 1)],
  high: [...pairOf(1, 'bulk', 512), ...pairOf(2, 'bulk', 512), ...pairOf(3, 'interrupt', 128, 4)],
};

/** Up to three packets, at one, none or one less than a multiple of the endpoint's size or of this bus's. */
const lengthFor = (packetSize) =>
  fc
    .tuple(fc.constantFrom(packetSize, Math.min(packetSize, 64)), fc.nat(2), fc.constantFrom(-1, 0, 0, 1))
    .map(([size, packets, odd]) => Math.max(0, size * packets + odd));

/** Rounds of transfers that the host queues together. `rank` says when the device answers each. */
function trafficFor(endpoints, seed) {
  const step = ({ address, packetSize }) =>
    fc.record({
      endpoint: fc.constant(address),
      length: lengthFor(packetSize),
      answerBytes: lengthFor(packetSize),
      zeroPacket: fc.boolean(),
      stalls: fc.nat(9).map((n) => n === 0),
      rank: fc.nat(99),
    });
  const control = fc.oneof(...[0x00, 0x80].map((address) => step({ address, packetSize: 8 })));
  const round = fc
    .tuple(fc.array(fc.oneof(...endpoints.map(step)), { minLength: 8, maxLength: 12 }), control, fc.nat(8), fc.nat(8))
    .map(([steps, request, one, other]) =>
      steps.toSpliced(one, 0, request).toSpliced(other, 0, { endpoint: SILENT_ENDPOINT, length: 8 }),
    );
  return fc.sample(round, { seed, numRuns: 8 * Number(process.env.FUZZ ?? 1), unbiased: true });
}

function urbOf({ endpoint, length, zeroPacket, rank }) {
  const data = endpoint & 0x80 ? undefined : pattern(length, rank);
  if ((endpoint & 0x0f) === 0) return controlUrb(request(0x40 | endpoint, rank, 0, 0, length), data);
  return { endpoint, length, data, flags: data && zeroPacket ? URB_ZERO_PACKET : 0 };
}

const digest = (data = new Uint8Array()) => `${data.length}:${createHash('md5').update(data).digest('hex')}`;

/** It answers standard requests by itself, and leaves all else to the test. */
function puppet(speed) {
  const endpoints = [...ENDPOINTS[speed], { ...ENDPOINTS[speed].at(-1), address: SILENT_ENDPOINT }];
  const scripted = new ScriptedDevice({ idVendor: 0x1209, idProduct: 0x000c, interfaces: [{ endpoints }] });
  const { descriptor, configurations } = scripted;
  const device = { descriptor, configurations, seen: [], waiting: [] };
  device.submit = (transfer, done) => {
    const { endpoint, length, data, zeroPacket, setup } = transfer;
    if (setup && !(setup.bmRequestType & 0x40)) return scripted.submit(transfer, done);
    device.seen.push(`${endpoint} ${length} ${digest(data)} ${Boolean(zeroPacket)} ${setup?.bRequest}`);
    device.waiting.push({ transfer, done });
    return () => {
      device.seen.push(`unlink ${endpoint}`);
      done(failure(transfer, -104));
    };
  };
  return device;
}

/** An endpoint answers in the order of its transfers, and the endpoints take turns by the ranks. */
function answer(jobs, steps) {
  const open = jobs.map((job, index) => ({ ...job, ...steps[index] })).filter(({ rank }) => rank !== undefined);
  for (const { endpoint } of open.toSorted((one, other) => one.rank - other.rank)) {
    const index = open.findIndex((job) => job.endpoint === endpoint);
    const [{ transfer, done, stalls, answerBytes, rank }] = open.splice(index, 1);
    if (stalls) done(failure(transfer, -32));
    else done(isIn(transfer) ? received(transfer, pattern(answerBytes, rank)) : sent(transfer));
  }
}

/** Plays the rounds, and then a last answer after which the exporter hangs up. Returns what each end saw. */
async function play(host, device, remote, speed, rounds) {
  const heard = [];
  async function hear(count, first) {
    for (let index = 0; index < count; index++) {
      const { kind, seqnum, status, actualLength, data } = await host.next();
      heard.push(`${kind} ${seqnum - first} ${status} ${actualLength} ${digest(data)}`);
    }
  }
  async function queue(urbs) {
    const seqnums = urbs.map((urb) => host.submit(urb));
    await eventually(() => device.waiting.length === urbs.length);
    return { seqnums, jobs: device.waiting.splice(0) };
  }
  for (const steps of rounds) {
    const { seqnums, jobs } = await queue(steps.map(urbOf));
    answer(jobs, steps);
    await hear(steps.length - 1, seqnums[0]);
    host.unlink(seqnums[steps.findIndex(({ endpoint }) => endpoint === SILENT_ENDPOINT)]);
    await hear(1, seqnums[0]);
  }
  const last = speed === 'low' ? { endpoint: 0x83, length: 400 } : { endpoint: 0x81, length: 60_000 };
  const { seqnums, jobs } = await queue([last]);
  jobs[0].done(received(jobs[0].transfer, pattern(last.length)));
  await remote.hangUp();
  await hear(1, seqnums[0]);
  return { device: device.seen.splice(0), host: heard };
}

describe('a device behind the hub', () => {
  const file = scratch();

  for (const [seed, speed] of ['low', 'full', 'high'].entries()) {
    it(`and its host see the same transfers in the same order as without the hub, at ${speed} speed`, async () => {
      const device = puppet(speed);
      const rounds = trafficFor(ENDPOINTS[speed], seed);
      const remote = await exporter(() => device, 0, speed);
      const daemon = new Daemon(SILENT);
      try {
        const direct = await play(await attachConfigured(remote.port, '3-1'), device, remote, speed, rounds);

        const text = `listen = "127.0.0.1:0"\n[ports]\n1 = "usbip://127.0.0.1:${remote.port}/3-1"`;
        await daemon.configure(loadSettings({ config: file('m8hub.toml', text) }));
        const { port } = daemon.listeners.addresses[0];
        const lane = await attachConfigured(port, '1-1.1');
        const hub = await attachConfigured(port);
        await bringUp(hub, lane, 1);
        // Bits 9 and 10 of wPortStatus (USB 2.0, table 11-21).
        const speedBits = (await hub.control(getPortStatus(1))).data[1] & 0b110;
        expect(speedBits).to.equal({ low: 0b010, full: 0, high: 0b100 }[speed]);

        expect(await play(lane, device, remote, speed, rounds)).to.eql(direct);
        expect(direct.host).to.have.length(rounds.flat().length + 1);
        await untilPort(hub, 1, 'PORT_ENABLE', false);
      } finally {
        await daemon.stop();
        await remote.close();
      }
    });
  }
});
