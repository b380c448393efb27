/** Random things to do to a recorded hub, for property tests. */
import { Io } from '../../../../chip/io.js';
import { UserError } from '../../../../common/errors.js';
import { Agent } from '../../../../daemon/machine/probes/agent/agent.js';
import { Sender } from '../../../../daemon/machine/probes/agent/sender.js';
import { start } from '../../../../daemon/machine/task.js';
import { getPortStatus, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { getDescriptor } from '../../../../descriptors/setup.js';
import { controlTransfer, submit } from '../../../../descriptors/transfer.js';
import { HUB, pattern, sourceSink } from '../../../support/devices.js';

/** It NAKs a third of the time, and no two of its answers are alike. */
function chatty() {
  let count = 0;
  return sourceSink({ onIn: (_, length) => (++count % 3 ? pattern(length - (count % 2), count) : undefined) });
}

/** What a host, a user and a debugger can do to a hub with two devices. None of it runs the machine. */
function actsOn(rig) {
  const { exported } = rig;
  const { hub, lanes } = rig.attachWith(chatty(), chatty());
  const connections = [hub, ...lanes];
  const unlinks = [];
  const sender = new Sender(exported, () => {});
  let agent;
  const order = (one) => (agent ??= new Agent(exported.machine, () => {})).obey(one);
  function send(lane, transfer) {
    const connection = connections[lane];
    if (connection?.device && !connection.dropped) unlinks.push(submit(connection.device, transfer, () => {}));
  }
  function attach(lane) {
    connections[lane]?.detach();
    const connection = (connections[lane] = {});
    connection.detach = start(
      (function* () {
        const granted = yield* exported.attach(lane, (reason) => (connection.dropped = reason));
        Object.assign(connection, typeof granted === 'string' ? { detach() {} } : granted);
      })(),
    );
  }
  const spoil = (port, n) => ({ kind: ['drop', 'stall', 'delay', 'short', 'damage'][n % 5], port, rate: 0.5, seed: n });
  const packets = [0, 1].map((index) => ({ offset: 8 * index, length: 8 }));
  return {
    read: (port, n) => send(port, { endpoint: 0x81, length: 1 + n }),
    write: (port, n) => send(port, { endpoint: 0x01, length: n, data: pattern(n) }),
    stream: (port) => send(port, { endpoint: 0x83, length: 16, packets }),
    poll: (port, n) => (n % 2 ? send(port, { endpoint: 0x82, length: 8 }) : send(0, { endpoint: 0x81, length: 1 })),
    ask: (port, n) => send(0, controlTransfer(n % 2 ? getPortStatus(port) : getDescriptor(3, 2, 255))),
    unlink: (_, n) => unlinks.at(-1 - (n % 3))?.(),
    spoil: (port, n) =>
      exported.inject({ ...spoil(port, n), ...(n % 5 === 2 && { ms: 2 }), ...(n % 2 && { count: 2 }) }),
    clear: () => exported.inject({ kind: 'clear' }),
    pause: () => order({ order: 'pause' }),
    step: () => order({ order: 'step', way: 'in', within: [] }),
    set: (_, n) => order({ order: 'set', register: 'X', value: n % 4 }),
    poke: (_, n) =>
      order({ order: 'write', space: 'ram', address: HUB.symbols.get('port_change').value, bytes: [n & 31] }),
    go: (_, n) => (n % 2 ? order({ order: 'go' }) : (sender.leave(), agent?.leave(), (agent = undefined))),
    pin: (port, n) => exported.inject({ kind: 'pin', pin: `P1.${port - 1}`, level: ['low', 'high', 'release'][n % 3] }),
    sleep: (_, n) => exported.inject({ kind: n % 2 ? 'suspend' : 'resume' }),
    output: (_, n) => order({ order: 'write', space: 'io', address: Io.PORT0_DATA, bytes: [0xf0 | (n & 15)] }),
    // From here on, each is rare, since it ends much of the above.
    reset: (port) => send(0, controlTransfer(setPortFeature(port, PortFeature.PORT_RESET))),
    replug: (port, n) => (n % 2 ? rig.plug(port, chatty()) : exported.plug(port, undefined)),
    aimedUnplug: (port, n) => exported.inject({ kind: 'unplug', port, after: n % 4 }),
    fault: (port, n) => exported.inject(n % 2 ? { kind: 'babble', port } : { kind: 'over-current', port, on: true }),
    halt: () => (
      order({ order: 'breakpoints', breakpoints: [{ id: 1, on: 'diagnostic', words: '' }] }),
      order({ order: 'set', register: 'PC', value: 0x1f00 })
    ),
    reattach: (_, n) => attach(n % 3),
    restart: () => (exported.powerCycle(), attach(0)),
    send: () => sender.send({ name: '', toFunction: false, transfer: controlTransfer(getDescriptor(1, 0, 18)) }),
  };
}

/** How often each act is drawn. */
// prettier-ignore
export const WEIGHTS = {
  read: 24, write: 24, stream: 6, poll: 12, ask: 24, unlink: 20, spoil: 6, clear: 3, go: 18,
  pause: 10, step: 10, set: 10, poke: 10, send: 4, halt: 3,
  reset: 1, replug: 1, aimedUnplug: 2, fault: 1, reattach: 1, restart: 1,
};

/** Each step waits so many cycles, or for the next alarm, or not at all, and then acts. At the end the chip runs free. */
export function perform(rig, steps) {
  const { chip } = rig.exported.machine;
  const acts = actsOn(rig);
  for (const [wait, act, port, n] of steps) {
    if (wait !== undefined) chip.runUntil(wait === 'alarm' ? chip.clock.nextDue : chip.clock.now + wait);
    try {
      acts[act](port, n);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
    }
  }
  acts.go(1, 0);
}
