import { expect } from 'chai';
import fc from 'fast-check';
import { Recording } from '../../../../daemon/workbench/replay/recording.js';
import { scratch } from '../../../support/scratch.js';
import { perform, WEIGHTS } from './random-acts.js';
import { MS, recordedRig } from './rig.js';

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

describe('a random run', () => {
  const file = scratch();

  it('is replayed to the cycle, with the same traffic and the same chip at its end', () => {
    const step = fc.tuple(
      // With no wait there may be a run of no cycles, or none at all.
      fc.oneof(fc.constantFrom(0, undefined), fc.nat(MS / 10), fc.nat(3 * MS)),
      fc.constantFrom(...Object.entries(WEIGHTS).flatMap(([act, weight]) => Array(weight).fill(act))),
      fc.constantFrom(1, 2),
      fc.nat(999),
    );
    const seen = new Set();
    const property = fc.property(fc.array(step, { minLength: 150 }), (steps) => {
      const rig = recordedRig();
      const live = witness(rig.exported.machine);
      perform(rig, steps);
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
