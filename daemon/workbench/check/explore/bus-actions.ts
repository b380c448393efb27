/** The exploration's actions on the bus and on a hub as a whole: waits, reset, suspend, resume and hub requests. */
import {
  clearPortFeature,
  getPortStatus,
  HubFeature,
  PortFeature,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import { describeRequest } from '../../../../descriptors/print.js';
import { Kind, Recipient, request } from '../../../../descriptors/setup.js';
import { feature } from '../harness/device-driver.js';
import { GET_HUB_STATUS } from '../harness/hub-driver.js';
import { REACTION_MS } from '../harness/port-driver.js';
import type { Random, Action, Step } from './action.js';
import { PortSteps } from './port-steps.js';
import { type Fixture, SUSPEND_MS } from './fixture.js';

/** Upper bounds for a random wait. They span a frame, the start of a suspend, a resume, and 256 timer ticks. */
const WAITS_MS = [1, 1, 1, 6, 6, 6, 12, 12, 30, 30, 60, 300];
/** This far into a resume, the firmware is awake and the host's K lasts another 5 ms. */
const INTO_RESUME_MS = 15;
/** Neither USB 1.1 nor USB 2.0 defines these feature selectors and request codes for a hub. */
const UNDEFINED_FEATURES = [5, 6, 7, 11, 12, 15, 24, 25, 28, 0x22, 0x44, 0x88, 0xff];
const UNDEFINED_REQUESTS = [4, 5, 13, 0x11, 0x23, 0x81, 0x83];

function wait(random: Random): Step {
  const ms = (1 + random.below(100 * random.pick(WAITS_MS))) / 100;
  return { description: `wait ${ms} ms`, play: ({ test }) => test.wait(ms) };
}

/** With `clearsChanges`, every change bit is cleared first, as real hosts do, so that no old change wakes the bus. */
export function suspend(idleMs: number, clearsChanges = false, beforeIdle?: () => void): Step {
  return {
    description: `${clearsChanges ? 'clear every change, ' : ''}suspend the bus, and wait ${idleMs} ms`,
    play(fixture) {
      if (clearsChanges && fixture.hubIsActive) {
        fixture.verify();
        for (const { number } of fixture.ports) new PortSteps(number).acknowledgeAll(false).play(fixture);
        for (const selector of Object.values(HubFeature))
          if (fixture.hubChanges >> selector) hubFeature(false, selector).play(fixture);
      }
      fixture.suspend(beforeIdle);
      fixture.test.wait(idleMs);
    },
  };
}

/** The next step comes at once, or around the time when the chip suspends, or after it must have suspended. */
function drawSuspend(random: Random, isHub: boolean): Step {
  return suspend(
    random.pick([0, (250 + random.below(400)) / 100, SUSPEND_MS, SUSPEND_MS]),
    isHub && random.below(3) > 0,
  );
}

export const RESUME: Step = {
  description: 'resume the bus',
  play(fixture) {
    const { test, device } = fixture;
    if (fixture.idleMs >= SUSPEND_MS) fixture.expectSleep();
    if (fixture.isWoken) return fixture.verifyWakeup();
    test.noteEvent('a suspend and resume of the bus');
    test.bench.machine.bus.resume();
    test.wait(INTO_RESUME_MS);
    for (const port of fixture.ports) port.expectResumeToPass();
    fixture.finishBusResume();
    fixture.verifyDevice(device);
  },
};

const RESET: Step = {
  description: 'reset the bus',
  play(fixture) {
    const { device } = fixture;
    fixture.suspension = undefined;
    device.reset();
    fixture.restart(() => device.driver.upstream.reset());
    fixture.verifyDevice(device);
  },
};

/** A hub may refuse or ignore a request to set a change bit. If it does set the bit, that counts as a real change. */
function hubFeature(on: boolean, selector: number): Step {
  const setup = feature(on, Kind.Class, selector);
  return {
    description: describeRequest(setup),
    play(fixture) {
      const { driver } = fixture.device;
      const { stalled } = on ? driver.host.control(setup) : driver.ask(setup);
      fixture.test.wait(REACTION_MS);
      if (!on) fixture.hubChanges &= ~(1 << selector);
      else if (!stalled) fixture.hubChanges |= driver.ask(GET_HUB_STATUS).data[2] & (1 << selector);
      fixture.verifyHub();
    },
  };
}

/** A request that a hub must refuse, and that must change nothing. */
function hubError(random: Random, count: number): Step {
  const write = random.pick([setPortFeature, clearPortFeature]);
  const port = 1 + random.below(count);
  const noPort = random.pick([0, count + 1, count + 2, 9, 0x11, 0x81, 0xff]);
  const setup = random.pick([
    getPortStatus(noPort),
    write(noPort, random.pick([PortFeature.PORT_POWER, PortFeature.PORT_SUSPEND])),
    write(port, random.pick(UNDEFINED_FEATURES)),
    write(port, random.pick(UNDEFINED_FEATURES)),
    feature(random.pick([true, false]), Kind.Class, random.pick([2, 3, ...UNDEFINED_FEATURES])),
    request(Kind.Class | Recipient.Other, random.pick(UNDEFINED_REQUESTS), PortFeature.PORT_POWER, port),
    request(Kind.Class, random.pick(UNDEFINED_REQUESTS)),
    { ...getPortStatus(port), bRequest: random.pick(UNDEFINED_REQUESTS) },
    { ...GET_HUB_STATUS, bRequest: random.pick(UNDEFINED_REQUESTS) },
  ]);
  return {
    description: describeRequest(setup),
    play: ({ device }) => device.driver.expectStall(setup, 'the port, feature or request does not exist'),
  };
}

export function busActions({ hub }: Fixture): Action[] {
  // A hub has many more actions competing with these, and a reset discards more of the state that they built up.
  const scale = hub ? 4 : 1;
  const hubResetWeight = hub?.switching === 'none' ? 0 : 0.4;
  const reset = hub ? hubResetWeight : 1;
  const actions: Action[] = [
    { category: 'wait', weight: ({ suspension }) => scale * (suspension ? 1 : 2), draw: wait },
    {
      category: 'bus suspend',
      weight: ({ suspension }) => (suspension ? 0 : 2 * scale),
      draw: (random) => drawSuspend(random, hub !== undefined),
    },
    { category: 'progress', weight: ({ suspension }) => (suspension ? 1.5 * scale : 0), draw: () => RESUME },
    { category: 'restart', weight: () => reset, draw: () => RESET },
  ];
  if (!hub) return actions;
  return [
    ...actions,
    {
      category: 'error',
      weight: ({ hubIsActive }) => 3 * +hubIsActive,
      draw: (random) => hubError(random, hub.ports.length),
    },
    {
      category: 'feature write',
      weight: ({ hubIsActive, hubChanges }) => +hubIsActive * (hubChanges ? 4 : 1),
      draw: (random) => hubFeature(random.below(5) < 2, random.pick(Object.values(HubFeature))),
    },
  ];
}
