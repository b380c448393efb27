/** The steps that the host or a device can perform on one hub port. Each step also updates the port's model. */
import { clearPortFeature, PortFeature, type PortFeatureName, setPortFeature } from '../../../../descriptors/hub.js';
import { describeRequest } from '../../../../descriptors/print.js';
import { DIRECTION_IN, Kind, Recipient, request, type Setup } from '../../../../descriptors/setup.js';
import { REACTION_MS, BABBLE_MS, DETECTION_MS, PIN_REGISTERS } from '../harness/port-driver.js';
import { MIN_IDLE_BEFORE_WAKE_MS } from '../harness/signals.js';
import type { Step } from './action.js';
import type { PortChecker } from './port-checker.js';
import * as model from './port-model.js';
import { type Fixture, SUSPEND_MS } from './fixture.js';

const GET_BUS_STATE = 2;
/** The answer to GetBusState for an idle device of each speed. */
const LINES = { low: 0b01, full: 0b10 } as const;

function featureRequest(on: boolean, number: number, feature: PortFeatureName): Setup {
  return (on ? setPortFeature : clearPortFeature)(number, PortFeature[feature]);
}

/** Makes a port request. The hub should accept it even if it has no effect in the port's current state. */
function ask(fixture: Fixture, port: PortChecker, setup: Setup, event: model.PortEvent, ms: number): void {
  const { driver } = fixture.device;
  const before = port.state;
  const hasNoEffect = event(before).phase === before.phase && setup.wValue < PortFeature.C_PORT_CONNECTION;
  port.expect(event, ms, () => {
    const { stalled, location } = hasNoEffect ? driver.host.control(setup) : driver.ask(setup);
    const expected = 'success for a request that has no effect in this state';
    if (stalled) fixture.test.warn({ expected, seen: 'a stall', location });
  });
  const { phase } = port.state;
  if (port === fixture.embedded?.port && (phase === 'off' || phase === 'resetting')) fixture.embedded.device.reset();
}

/** Builds the steps for the port with this number. */
export class PortSteps {
  constructor(private readonly number: number) {}

  /** Ganged ports are all switched in one step, because USB 1.1 says little about a partly switched gang. */
  power(on: boolean): Step {
    return {
      description: describeRequest(featureRequest(on, this.number, 'PORT_POWER')),
      play: (fixture) => {
        const gang = fixture.gangOf(fixture.port(this.number));
        const ms = on ? fixture.hub!.powerOnMs + DETECTION_MS : REACTION_MS;
        for (const port of gang) port.settle();
        if (gang.length > 1) for (const port of gang) port.expect((state) => ({ ...state }), ms);
        for (const port of gang) {
          ask(fixture, port, featureRequest(on, port.number, 'PORT_POWER'), on ? model.power : model.unpower, ms);
        }
      },
    };
  }

  reset(): Step {
    return this.request(true, 'PORT_RESET', (fixture, port, setup) => {
      const { phase } = port.state;
      ask(fixture, port, setup, model.reset, phase === 'empty' ? DETECTION_MS : REACTION_MS);
      if (phase === 'resetting') port.noteRepeatedReset();
    });
  }

  disable(): Step {
    return this.request(false, 'PORT_ENABLE', (fixture, port, setup) => {
      const { test } = fixture;
      const before = port.state;
      ask(fixture, port, setup, model.disable, REACTION_MS);
      if (before.phase !== 'resetting') return;
      port.driver.statusWithin(DETECTION_MS, ({ bits }) => !bits.includes('PORT_RESET'));
      const { bits } = port.driver.status();
      if (!bits.includes('PORT_ENABLE')) return;
      // This is only a warning: a host does this only after abandoning a reset, and resets the port again before use.
      test.warn({
        when: `GetPortStatus(${this.number}) after ${test.cause.description}`,
        expected: 'a port that is disabled during its reset to stay disabled',
        seen: bits.join(', '),
      });
      port.state = model.finish(before);
    });
  }

  suspend(on: boolean): Step {
    const event = on ? model.suspend : model.resume;
    return this.request(on, 'PORT_SUSPEND', (fixture, port, setup) => ask(fixture, port, setup, event, REACTION_MS));
  }

  acknowledge(change: PortFeatureName): Step {
    return this.request(false, change, (fixture, port, setup) =>
      ask(fixture, port, setup, model.acknowledge(change), REACTION_MS),
    );
  }

  /** Clears every change bit. If `waits` is false, a port in the middle of a reset or resume is skipped. */
  acknowledgeAll(waits = true): Step {
    return {
      description: `clear each change of port ${this.number}`,
      play: (fixture) => {
        const port = fixture.port(this.number);
        if (!waits && model.isTimed(port.state)) return;
        port.settle();
        const { changes, dontCare, warnOnly } = port.state;
        for (const change of model.namesIn(changes | dontCare | warnOnly)) this.acknowledge(change).play(fixture);
      },
    };
  }

  writeFeature(on: boolean, feature: PortFeatureName): Step {
    return this.request(on, feature, ({ device }, _, setup) => device.driver.host.control(setup));
  }

  /** The request is optional (11.16.2.3). */
  getBusState(): Step {
    const setup = request(DIRECTION_IN | Kind.Class | Recipient.Other, GET_BUS_STATE, 0, this.number, 1);
    return this.step(`GetBusState, port ${this.number}`, ({ device: { driver }, test }, port) => {
      // The answer is sampled at the end of the previous frame, so let a whole frame pass.
      test.wait(2);
      const { state } = port;
      const answer = driver.host.control(setup);
      if (answer.stalled || model.isTimed(state) || state.phase === 'off') return;
      driver.expect(setup, [state.device ? LINES[state.device] : 0], 'the levels of D+ and D-', answer);
    });
  }

  plug(speed: 'low' | 'full'): Step {
    return this.step(`plug a ${speed}-speed device into port ${this.number}`, (fixture, port) => {
      const { test } = fixture;
      // A person cannot swap devices so fast that running firmware misses the empty port, so give it time.
      if (fixture.beforeSuspension(port)?.device) {
        test.waitUntil(DETECTION_MS, () => test.chip.power.asleep || fixture.isWoken);
        fixture.verifyWakeup();
        if (fixture.hubIsActive) port.settle();
      }
      this.change(fixture, port, model.plug(speed), 'a connect', () => port.pins!.plug(speed));
    });
  }

  unplug(): Step {
    return this.step(`unplug port ${this.number}`, (fixture, port) => {
      this.change(fixture, port, model.unplug, 'a disconnect', () => port.pins!.unplug());
    });
  }

  /** Replaces the device. This is used only on a suspended bus, where the chip may miss the change. */
  swap(speed: 'low' | 'full'): Step {
    return {
      description: `swap the device on port ${this.number} for a ${speed}-speed one`,
      play: (fixture) => {
        this.unplug().play(fixture);
        fixture.verifyWakeup();
        this.plug(speed).play(fixture);
        fixture.test.wait(REACTION_MS);
      },
    };
  }

  babble(): Step {
    return this.step(`the device on port ${this.number} babbles`, (_, port) => {
      port.expect(model.babble, DETECTION_MS, () => port.pins!.driveK(BABBLE_MS, 'babble'));
    });
  }

  /** The device signals resume for `ms`. On a suspended bus, it first waits until the idle time reaches `idleMs`. */
  wake(ms: number, idleMs = MIN_IDLE_BEFORE_WAKE_MS): Step {
    return this.step(`the device on port ${this.number} signals resume for ${ms} ms`, (fixture, port) => {
      const { test } = fixture;
      test.wait(Math.max(0, idleMs - fixture.idleMs));
      if (fixture.isWoken) return;
      const { asleep } = test.chip.power;
      const event: model.PortEvent = (state) => ({ ...model.resume(state) });
      port.expect(event, REACTION_MS, () => port.pins!.driveK(ms, 'a remote wake-up'));
      if (!fixture.suspension) return;
      fixture.suspension.signalled = true;
      // A suspended chip forwards the resume in hardware. A chip that is still running does not, but that is brief.
      fixture.expectWake("a device's resume signal", asleep ? 'fail' : 'warn');
      if (!fixture.isWoken) fixture.finishBusResume();
    });
  }

  startOverCurrent(): Step {
    return this.step(`over-current on port ${this.number}`, (fixture, port) => {
      const { test } = fixture;
      const pins = port.pins!;
      const others = fixture.ports.filter((other) => other !== port && other.state.phase !== 'off');
      if (fixture.hubIsActive) for (const other of others) other.settle();
      for (const other of others) other.mayTrip = true;
      this.change(fixture, port, model.startOverCurrent, 'over-current', () => pins.setOverCurrent(true));
      if (fixture.hubIsActive) return port.verify();
      if (test.waitUntil(DETECTION_MS, () => !pins.hasPower) || pins.powerPin === 'always') return;
      const location = test.lastWrite(PIN_REGISTERS, 'the last write to the pins');
      test.fail({ expected: 'over-current to cut the power, though the bus is suspended', seen: 'power', location });
    });
  }

  endOverCurrent(): Step {
    return this.step(`the over-current on port ${this.number} ends`, (fixture, port) => {
      port.expect(model.endOverCurrent, DETECTION_MS, () => port.pins!.setOverCurrent(false));
      // The port is off, so nothing is lost if the host learns of this only after it resumes the bus.
      if (fixture.suspension && fixture.device.mayWake) fixture.expectWake('the end of over-current', 'warn');
    });
  }

  /** Causes an event that, on a powered port, must wake a suspended bus if remote wake-up is enabled. */
  private change(fixture: Fixture, port: PortChecker, event: model.PortEvent, name: string, work: () => void): void {
    const isDue = fixture.suspension && fixture.device.mayWake && port.state.phase !== 'off';
    // Before SUSPEND_MS the hub may still be running, and treat the event as a change that the host has not yet read.
    const severity = fixture.idleMs >= SUSPEND_MS && !model.isTimed(port.state) ? 'fail' : 'warn';
    port.expect(event, DETECTION_MS, work);
    if (isDue) fixture.expectWake(name, severity);
  }

  private request(
    on: boolean,
    feature: PortFeatureName,
    play: (fixture: Fixture, port: PortChecker, setup: Setup) => void,
  ): Step {
    const setup = featureRequest(on, this.number, feature);
    return this.step(describeRequest(setup), (fixture, port) => play(fixture, port, setup));
  }

  private step(description: string, play: (fixture: Fixture, port: PortChecker) => void): Step {
    return {
      description,
      play: (fixture) => {
        const port = fixture.port(this.number);
        if (fixture.hubIsActive) port.settle();
        play(fixture, port);
      },
    };
  }
}
