import { expect } from 'chai';
import fc from 'fast-check';
import { UserError } from '../../../../common/errors.js';
import { Agent } from '../../../../daemon/machine/probes/agent/agent.js';
import { Sender } from '../../../../daemon/machine/probes/agent/sender.js';
import { start } from '../../../../daemon/machine/task.js';
import { Recording } from '../../../../daemon/workbench/replay/recording.js';
import { getPortStatus, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { getDescriptor } from '../../../../descriptors/setup.js';
import { controlTransfer, submit } from '../../../../descriptors/transfer.js';
import { HUB, pattern, sourceSink } from '../../../support/devices.js';
import { scratch } from '../../../support/scratch.js';
import { MS, recordedRig } from './rig.js';

/** It NAKs a third of the time, and no two of its answers are alike. */
function chatty() {
  let count = 0;
  return sourceSink({ onIn: (_, length) => (++count % 3 ? pattern(length - (count % 2), count) : undefined) });
}

/** All on the bus, as it happens; and at the end, all in the chip. */
function witness({ chip, bus }) {
  const traffic = [];
  bus.traffic.events.listen(({ id, cycle, port, transfer, result }) => {
    traffic.push(
      `${id} ${cycle} ${port} ${transfer.endpoint} ${result?.status} ${(result ?? transfer).data?.join() ?? ''}`,
    );
  });
  const registers = () => Array.from({ length: 256 }, (_, address) => chip.io.peek(address));
  const { cpu, ram } = chip;
  return () => ({ traffic, cpu: [cpu.cycle, cpu.pc, cpu.a, cpu.x], ram: [...ram.bytes], registers: registers() });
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
    // From here on, each is rare, since it ends much of the above.
    reset: (port) => send(0, controlTransfer(setPortFeature(port, PortFeature.PORT_RESET))),
    replug: (port, n) => (n % 2 ? rig.plug(port, chatty()) : exported.plug(port, undefined)),
    fault: (port, n) => exported.inject(n % 2 ? { kind: 'babble', port } : { kind: 'over-current', port, on: true }),
    halt: () => (
      order({ order: 'traps', traps: [{ id: 1, on: 'diagnostic', words: '' }] }),
      order({ order: 'set', register: 'PC', value: 0x1f00 })
    ),
    reattach: (_, n) => attach(n % 3),
    restart: () => (exported.powerCycle(), attach(0)),
    send: () => sender.send({ name: '', toFunction: false, transfer: controlTransfer(getDescriptor(1, 0, 18)) }),
  };
}

describe('a random run', () => {
  const file = scratch();

  it('is replayed to the cycle, with the same traffic and the same chip at its end', () => {
    const weights = { read: 24, write: 24, stream: 6, poll: 12, ask: 24, unlink: 20, spoil: 6, clear: 3, go: 18 };
    Object.assign(weights, { pause: 10, step: 10, set: 10, poke: 10, send: 4, halt: 3 });
    Object.assign(weights, { reset: 1, replug: 1, fault: 1, reattach: 1, restart: 1 });
    const step = fc.tuple(
      // With no wait there may be a run of no cycles, or none at all.
      fc.oneof(fc.constantFrom(0, undefined), fc.nat(MS / 10), fc.nat(3 * MS)),
      fc.constantFrom(...Object.entries(weights).flatMap(([act, weight]) => Array(weight).fill(act))),
      fc.constantFrom(1, 2),
      fc.nat(999),
    );
    const seen = new Set();
    const property = fc.property(fc.array(step, { minLength: 150 }), (steps) => {
      const rig = recordedRig();
      const { chip } = rig.exported.machine;
      const live = witness(rig.exported.machine);
      const acts = actsOn(rig);
      for (const [wait, act, port, n] of steps) {
        if (wait !== undefined) chip.runUntil(chip.clock.now + wait);
        try {
          acts[act](port, n);
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
        }
      }
      acts.go(1, 0);
      rig.advance(300);

      const recording = new Recording(rig.save(file('random')));
      const player = recording.player(recording.part(1));
      const replayed = witness(player.exported.machine);
      player.runUntil(Infinity);
      recording.close();
      expect(player.difference).to.equal(undefined);
      expect(player.exact).to.equal(true);
      expect(replayed()).to.eql(live());
      for (const { type, held, early, cancelled, relayed } of rig.entries) {
        seen
          .add(type)
          .add(
            [held && 'held', early && 'early', cancelled && 'cancelled', relayed && 'relayed']
              .filter(Boolean)
              .join(' '),
          );
      }
    });
    fc.assert(property, { seed: 1, numRuns: 10 * Number(process.env.FUZZ ?? 1), unbiased: true });
    expect([...seen]).to.include.members([
      ...['attach', 'attached', 'detach', 'dropped', 'request', 'cancel', 'reply', 'answer', 'plug', 'fault'],
      ...['power-cycle', 'edit', 'send', 'held early', 'held', 'early', 'cancelled', 'relayed'],
    ]);
  });
});
