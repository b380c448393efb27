/** Rules for race conditions. Each window lasts only microseconds, so the random exploration would seldom hit it. */
import { CYCLES_PER_US } from '../../../../chip/clock.js';
import { DescriptorType, getDescriptor, setConfiguration } from '../../../../descriptors/setup.js';
import { CONTROL_PAUSE_CYCLES } from '../../../machine/controller/transactions.js';
import { RESUME, suspend } from '../explore/bus-actions.js';
import type { Step } from '../explore/action.js';
import { PortSteps } from '../explore/port-steps.js';
import { Fixture, SUSPEND_MS } from '../explore/fixture.js';
import { GET_CONFIGURATION } from '../harness/device-driver.js';
import type { DeviceRule, HubRule } from './rule.js';

/** USB requires at least two bit times between packets. */
const MIN_SETUP_GAP_CYCLES = 2;
const SETUP_GAP_STEP_CYCLES = 3 * CYCLES_PER_US;
/** How long before the chip suspends each event is made. Firmware last reads the ports a few microseconds before. */
const HEAD_STARTS_US = [3, 5, 8, 12, 18, 26, 36, 50, 80];
/** Firmware counts idle time by the chip's timer, whose slower interrupt has this period. */
const TICK_CYCLES = 1024 * CYCLES_PER_US;

export const SETUP_RULES: readonly DeviceRule[] = [
  {
    id: 'damaged-setup',
    section: '8.7.1',
    title: 'A SETUP with a bad CRC is not acted on',
    run(device) {
      const { host, test } = device;
      device.toConfigured();
      const expectConfigured = (): void =>
        device.expect(GET_CONFIGURATION, [device.configuration.bConfigurationValue], 'as before');
      device.precondition('get-configuration', expectConfigured);
      test.noteEvent('a SET_CONFIGURATION 0 with a bad CRC');
      host.sendSetupOnly(setConfiguration(0), { damaged: true });
      test.wait(2);
      // This only warns: the host retries the SETUP, so harm results only if the damage turned it into another request.
      test.withWarningsOnly(expectConfigured);
    },
  },
  {
    id: 'overtaken-setup',
    section: '5.5.5',
    title: 'A SETUP that arrives while firmware reads the previous one is answered correctly',
    run(device) {
      const { host, test } = device;
      device.toConfigured();
      const overtake = (pauseCycles: number): void => {
        host.sendSetupOnly(getDescriptor(DescriptorType.CONFIGURATION, 0, 2), { pauseCycles });
        device.expectProbe('the answer to the second of two SETUPs');
      };
      for (let cycles = MIN_SETUP_GAP_CYCLES; cycles < CONTROL_PAUSE_CYCLES; cycles += SETUP_GAP_STEP_CYCLES) {
        if (!test.withWarningsOnly(() => overtake(cycles))) return;
      }
    },
  },
];

/** Suspends the bus at a fixed phase of the chip's timer, so that the chip always suspends after the same delay. */
function suspendInStep(fixture: Fixture): void {
  const { test } = fixture;
  suspend(0, true, () => {
    test.waitCycles(TICK_CYCLES - (test.chip.timer.cycles % TICK_CYCLES));
    fixture.device.driver.ask(GET_CONFIGURATION);
  }).play(fixture);
}

export const SLEEP_RULE: HubRule = {
  id: 'falling-asleep',
  section: '11.9',
  title: 'A port event just before the chip suspends is not lost',
  run({ device, findLayout, test }) {
    const fixture = new Fixture(device, findLayout);
    const { power } = test.chip;
    const port = fixture.ports.find(({ pins }) => pins)!;
    const steps = new PortSteps(port.number);
    if (!device.offersWakeup) test.skip('the hub does not offer remote wake-up');
    device.allowWakeup(true);
    fixture.device.mayWake = true;
    let sleptAt = 0;
    power.changed.listen(() => {
      if (power.asleep) sleptAt = test.now;
    });

    /** Measures how long the chip takes to suspend, and then plays `step` just before it suspends a second time. */
    const race = (step: Step, headStartUs: number): void => {
      suspendInStep(fixture);
      const began = test.now;
      if (!test.waitUntil(SUSPEND_MS, () => power.asleep)) test.skip('the chip does not suspend');
      const cycles = sleptAt - began;
      RESUME.play(fixture);
      suspendInStep(fixture);
      test.waitCycles(cycles - headStartUs * CYCLES_PER_US);
      step.play(fixture);
      fixture.verifyWakeup();
      fixture.finish();
    };
    for (const headStartUs of HEAD_STARTS_US) {
      race(steps.plug('full'), headStartUs);
      steps.reset().play(fixture);
      port.awaitEnd();
      race(steps.wake(2, 0), headStartUs);
      race(steps.unplug(), headStartUs);
    }
  },
};
