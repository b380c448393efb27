import { writeFileSync } from 'node:fs';
import { Signal } from '../../../../common/signal.js';
import { Jsonl } from '../../../../daemon/service/capture/jsonl.js';
import { getDescriptor, setConfiguration } from '../../../../descriptors/setup.js';
import { assemble } from '../../../../firmware/assembler/assemble.js';
import { HUB, pattern, sourceSink } from '../../../support/devices.js';
import { exportedRig } from '../../machine/export/rig.js';

export const MS = 12_000;

/** Runs a long job of the debugger's to its end. */
export function finish(work) {
  for (;;) {
    const { done, value } = work.next();
    if (done) return value;
  }
}

export function encoded(entries) {
  const format = new Jsonl('1-1', '0.1.0');
  return Buffer.concat([format.header(), ...[...entries, format.last].map((entry) => format.encode(entry))]);
}

/** An exported machine that is recorded, as in a daemon: its devices answer only between two runs of the chip. */
export function recordedRig(settings = {}) {
  const rig = exportedRig(settings);
  const { exported } = rig;
  const { chip } = exported.machine;
  const [entries, replies, flush] = [[], [], new Signal()];
  exported.recorder.open((entry) => entries.push(entry), flush);
  const runUntil = chip.runUntil.bind(chip);
  chip.runUntil = (cycle) => {
    for (const reply of replies.splice(0)) reply();
    const reached = runUntil(cycle);
    flush.emit();
    return reached;
  };

  function plug(port, device) {
    const submit = (transfer, done) => device.submit(transfer, (result) => replies.push(() => done(result)));
    const { speed, configurations } = device;
    exported.plug(port, { speed, configurations, submit, reset: () => device.reset() });
  }

  /** Attaches the hub and a lane for each device, and brings the devices up. */
  function attachWith(...devices) {
    const lanes = devices.map((device, index) => (plug(index + 1, device), rig.attachConfigured(index + 1)));
    const hub = rig.attachHub();
    lanes.forEach((lane, index) => (hub.reset(index + 1), lane.control(setConfiguration(1))));
    return { hub, lanes };
  }

  function save(path) {
    writeFileSync(path, encoded([...entries, { cycle: chip.clock.now, type: 'time' }]));
    return path;
  }

  return { ...rig, entries, plug, attachWith, save };
}

/** A host reads from the hub, and from a device on it. */
export function shortRun() {
  const rig = recordedRig();
  const { hub, lanes } = rig.attachWith(sourceSink({ onIn: (_, length) => pattern(length, 7) }));
  hub.control(getDescriptor(1, 0, 18));
  hub.statusOf(1);
  lanes[0].transfer({ endpoint: 0x81, length: 1000 });
  hub.transfer({ endpoint: 0x81, length: 1 });
  rig.advance(20);
  return rig;
}

/** The built-in hub, with one text of one of its files replaced. */
export function hubChanged(name, from, to) {
  const [path, text] = [...HUB.sources].find(([file]) => file.endsWith(`/${name}`));
  if (!text.includes(from)) throw new Error(`${name} does not have ${from}`);
  return assemble(HUB.sources.get(HUB.name), { file: HUB.name, files: { [path]: text.replace(from, to) } });
}

/** Each request and each tick takes this hub 190 us longer, and it has another address for all of its code. */
export function slowerHub() {
  const wait = (label) => `${label}:\n push A\n mov A, 255\n.dawdle: dec A\n jnz .dawdle\n pop A`;
  const files = Object.fromEntries(HUB.sources);
  for (const label of ['tick_interrupt', 'get_port_status', 'write_port']) {
    const path = HUB.symbols.get(label).file;
    files[path] = files[path].replace(new RegExp(`^${label}:`, 'm'), wait(label));
  }
  return assemble(files[HUB.name], { file: HUB.name, files });
}
