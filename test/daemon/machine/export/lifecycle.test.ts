import { expect } from 'chai';
import fc from 'fast-check';
import { start } from '../../../../daemon/machine/task.js';
import { getDescriptor, request } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { assemble } from '../../../../firmware/assembler/assemble.js';
import { exportedRig } from './rig.js';

const GET_CONFIGURATION = request(0x80, 8, 0, 0, 1);
const [USB_STATUS, PROCESSOR_STATUS, FORCE_SE0] = [0x1f, 0xff, 3];

function lifecycleRig(settings) {
  const rig = exportedRig(settings);
  const { chip } = rig.exported.machine;
  const failures = [];
  rig.exported.lifecycle.enumerated.listen(({ failure }) => failure && failures.push(failure));
  // The hub firmware rewrites this register every millisecond, so the force is kept from outside.
  const control = chip.upstream.control.bind(chip.upstream);
  let force = 0;
  chip.upstream.control = (value) => control(value | force);
  const leaveBus = (away) => ((force = away ? FORCE_SE0 : 0), chip.io.write(USB_STATUS, 0));
  return { ...rig, chip, failures, leaveBus, stage: () => rig.exported.lifecycle.stage.name };
}

describe("a hub's lifecycle", () => {
  it('ends with sound firmware on offer and all requests answered, after any events at any gaps', () => {
    const events = ['reset', 'watchdog', 'leave', 'return', 'suspend', 'resume', 'import', 'ask', 'kick'];
    const gapMs = fc.oneof(fc.constantFrom(0, 0.001, 0.1), fc.nat(60), fc.integer({ min: 95, max: 200 }));
    const steps = fc.array(fc.tuple(fc.constantFrom(...events), gapMs), { minLength: 2, maxLength: 12, size: 'max' });
    const property = fc.property(steps, (sequence) => {
      const { exported, chip, advance, attach, leaveBus, failures } = lifecycleRig();
      let [host, open] = [undefined, 0];
      const hangUp = () => {
        const gone = host;
        host = undefined;
        for (const unlink of gone?.unlinks ?? []) unlink();
        gone?.detach();
      };
      function* importing() {
        open++;
        const granted = yield* exported.attach(0, hangUp);
        expect(granted).to.not.equal('failed');
        if (granted !== 'busy') host = { ...granted, unlinks: [] };
        open--;
      }
      const act = {
        reset: () => exported.powerCycle(),
        watchdog: () => chip.power.state === 'running' && chip.io.write(PROCESSOR_STATUS, 0),
        leave: () => leaveBus(true),
        return: () => leaveBus(false),
        suspend: () => exported.faults.inject({ kind: 'suspend' }),
        resume: () => exported.faults.inject({ kind: 'resume' }),
        import: () => start(importing()),
        ask: () => host?.unlinks.push((open++, host.device.submit(controlTransfer(GET_CONFIGURATION), () => open--))),
        kick: hangUp,
      };
      for (const [event, ms] of [['resume', 170], ...sequence]) {
        act[event]();
        advance(ms);
      }
      act.return();
      act.resume();
      advance(400);
      expect(open, 'unanswered').to.equal(0);
      hangUp();
      expect(attach(0).control(getDescriptor(1, 0, 18)).data).to.have.length(18);
      expect(failures).to.eql([]);
    });
    fc.assert(property, { seed: 12, numRuns: 60 * Number(process.env.FUZZ ?? 1) });
  }).timeout(0);

  it('lets a new connection settle for 100 ms before it resets the bus (USB 1.1, 7.1.7.1)', () => {
    const { exported, advance, leaveBus } = lifecycleRig();
    for (const comeBack of [() => exported.powerCycle(), () => (leaveBus(true), advance(50), leaveBus(false))]) {
      advance(300);
      const before = exported.resets.bus;
      comeBack();
      advance(99.9);
      expect(exported.resets.bus).to.equal(before);
      advance(0.2);
      expect(exported.resets.bus).to.equal(before + 1);
    }
  });

  it('notices firmware that left the bus under cover of a bus reset', () => {
    const { exported, advance, leaveBus, stage, failures } = lifecycleRig();
    advance(105);
    expect(exported.machine.bus.state).to.equal('resetting');
    leaveBus(true);
    advance(5000);
    expect([stage(), failures]).to.eql(['away', []]);
    leaveBus(false);
    advance(200);
    expect(stage()).to.equal('offered');
  });

  it('refuses a host after 4 s of firmware that stays off the bus, and says why', () => {
    const firmware = assemble(`CPU 65113\nmov A,${FORCE_SE0}\niowr 1Fh\nspin: iowr 26h\njmp spin`);
    const { attach, chip, notices } = lifecycleRig({ firmware });
    expect(attach(0)).to.equal('failed');
    expect(chip.clock.now / 12_000).to.be.closeTo(4000, 1);
    expect(notices.at(-1)).to.contain('does not stay on the bus');
  });

  it('tries again when an enumeration fails, and says that it had to', () => {
    const { chip, advance, attach, notices } = lifecycleRig();
    advance(160.2);
    chip.io.write(PROCESSOR_STATUS, 0);
    expect(attach(0).control(GET_CONFIGURATION).status).to.equal(0);
    expect(notices[0]).to.contain('not at first');
  });

  it('keeps a suspend for the end of an enumeration, unless a resume follows it', () => {
    const states = [['suspend'], ['suspend', 'resume']].map((kinds) => {
      const { exported, advance, stage } = lifecycleRig();
      advance(110);
      for (const kind of kinds) exported.faults.inject({ kind });
      advance(100);
      return [stage(), exported.machine.bus.state];
    });
    expect(states).to.eql([
      ['offered', 'suspended'],
      ['offered', 'active'],
    ]);
  });

  it('lets a resume call off a suspend that was asked for during the last resume', () => {
    const { exported, advance, attach } = lifecycleRig();
    attach(0);
    for (const kind of ['suspend', 'resume', 'suspend', 'resume']) {
      exported.faults.inject({ kind });
      advance(5);
    }
    advance(40);
    expect(exported.machine.bus.state).to.equal('active');
  });
});
