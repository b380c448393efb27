/** Rules that take each downstream port through its states (USB 1.1, 11.5), and check its status and its wires. */
import { HubFeature } from '../../../../descriptors/hub.js';
import { Kind } from '../../../../descriptors/setup.js';
import { RESUME, suspend } from '../explore/bus-actions.js';
import type { Step } from '../explore/action.js';
import { PortSteps } from '../explore/port-steps.js';
import { Fixture } from '../explore/fixture.js';
import { feature } from '../harness/device-driver.js';
import { GET_HUB_STATUS, type HubDriver } from '../harness/hub-driver.js';
import {
  REACTION_MS,
  BABBLE_MS,
  locateStatus,
  NO_CHANGE,
  DETECTION_MS,
  type ReceptacleDriver,
} from '../harness/port-driver.js';
import type { Answer } from '../harness/packet-host.js';
import type { HubRule } from './rule.js';
import { type Level, LineLog } from '../harness/signals.js';
import { formatBytes } from '../harness/format.js';

/** A device signals resume for 1 to 15 ms. */
const WAKE_MS = 5;

function onEach(work: (receptacle: ReceptacleDriver, hub: HubDriver) => void): HubRule['run'] {
  return (hub) => hub.powerUp().forEach((receptacle) => work(receptacle, hub));
}

/** Suspends and resumes a device of each speed. `verify` receives the SE0 that ends each resume. */
function resumeEach(
  receptacle: ReceptacleDriver,
  { device, test }: HubDriver,
  verify: (lines: LineLog, eop: Level) => void,
): void {
  const lines = new LineLog(test, receptacle.receptacle);
  for (const speed of ['full', 'low'] as const) {
    device.precondition(speed === 'low' ? 'port-speed' : 'port-reset', () => {
      receptacle.attach(speed);
      receptacle.enable();
    });
    device.precondition('port-suspend', () => receptacle.suspend());
    lines.clear();
    device.precondition('port-resume', () => receptacle.resume());
    const eop = device.precondition('port-resume', () => lines.expectResume(speed === 'low'));
    verify(lines, eop);
    receptacle.detach();
  }
}

function expectHubOverCurrent({ device, test }: HubDriver, active: boolean): void {
  device.ask(GET_HUB_STATUS);
  const matches = ({ data }: Answer): boolean => (data[0] & 2) === (active ? 2 : 0) && (data[2] & 2) !== 0;
  const answer = test.readUntil(DETECTION_MS, () => device.ask(GET_HUB_STATUS), matches, 4);
  if (!matches(answer)) {
    const expected = `the hub's over-current bit ${active ? 'set' : 'clear'}, and its change bit set`;
    test.fail({ expected, seen: formatBytes(answer.data), location: locateStatus(test, answer, 0) });
  }
  device.ask(feature(false, Kind.Class, HubFeature.C_HUB_OVER_CURRENT));
}

export const PORT_RULES: readonly HubRule[] = [
  {
    id: 'port-power',
    section: '11.11',
    title: "A port's power starts off, and the host can switch it on and off",
    run(hub) {
      const { receptacles, switching } = hub;
      if (switching === 'none') return hub.powerAll();
      for (const receptacle of receptacles) {
        receptacle.expectStatus({ PORT_POWER: 0 }, 0);
        receptacle.expectPower(false);
      }
      for (const receptacle of receptacles) {
        receptacle.set('PORT_POWER');
        receptacle.expectStatus({ PORT_POWER: 1 });
        receptacle.expectPower(true);
        const apart = receptacles.filter(({ powerPin }) => switching === 'by port' && powerPin !== receptacle.powerPin);
        for (const other of apart) other.expectPower(false);
        receptacle.clear('PORT_POWER');
        receptacle.expectStatus({ PORT_POWER: 0, PORT_CONNECTION: 0 });
        receptacle.expectPower(false);
      }
    },
  },
  {
    id: 'port-connect',
    section: '11.5.1.4',
    title: 'A new device is reported, and gets no traffic until its reset',
    run: onEach((receptacle) => {
      receptacle.attach();
      receptacle.expectStableStatus({ PORT_CONNECTION: 1, PORT_ENABLE: 0, C_PORT_CONNECTION: 0 });
      receptacle.expectTraffic(false);
    }),
  },
  {
    id: 'port-reset',
    section: '11.5.1.5',
    title: 'A reset enables a port only if it has a device',
    run: onEach((receptacle) => {
      receptacle.set('PORT_RESET');
      receptacle.expectStableStatus({ PORT_ENABLE: 0 }, 3 * REACTION_MS);
      receptacle.acknowledge('C_PORT_RESET');
      receptacle.attach();
      // The second reset starts from the enabled state.
      for (let count = 0; count < 2; count++) {
        receptacle.enable();
        receptacle.expectStableStatus({ ...NO_CHANGE, PORT_CONNECTION: 1, PORT_ENABLE: 1 });
        receptacle.expectTraffic(true);
      }
    }),
  },
  {
    id: 'reset-length',
    section: '7.1.7.3',
    title: "A port's reset lasts 10 to 20 ms",
    run: onEach((receptacle, { device, test }) => {
      receptacle.attach();
      const lines = new LineLog(test, receptacle.receptacle);
      device.precondition('port-reset', () => receptacle.enable());
      lines.expectReset();
    }),
  },
  {
    id: 'port-speed',
    section: '11.8.2',
    title: "A device's speed is detected and reported",
    run: onEach((receptacle) => {
      for (const speed of ['low', 'full'] as const) {
        receptacle.attach(speed);
        receptacle.enable();
        receptacle.expectStatus({ PORT_LOW_SPEED: speed === 'low' ? 1 : 0 });
        receptacle.expectTraffic(true);
        receptacle.detach();
      }
    }),
  },
  {
    id: 'port-disable',
    section: '11.16.2.2',
    title: 'The host can disable a port, and that sets no change bit',
    run: onEach((receptacle) => {
      receptacle.bringUp();
      receptacle.clear('PORT_ENABLE');
      receptacle.expectStatus({ PORT_ENABLE: 0, PORT_CONNECTION: 1 });
      receptacle.expectStableStatus(NO_CHANGE);
      receptacle.expectTraffic(false);
    }),
  },
  {
    id: 'port-disconnect',
    section: '11.5.2',
    title: 'A disconnect is reported in every port state',
    run: onEach((receptacle, { device }) => {
      const suspended = (): void =>
        device.precondition('port-suspend', () => {
          receptacle.bringUp();
          receptacle.suspend();
        });
      for (const prepare of [() => receptacle.attach(), () => receptacle.bringUp(), suspended]) {
        prepare();
        receptacle.unplug();
        receptacle.expectStatus(
          { PORT_CONNECTION: 0, PORT_ENABLE: 0, PORT_SUSPEND: 0, C_PORT_CONNECTION: 1 },
          DETECTION_MS,
        );
        receptacle.detach();
      }
    }),
  },
  {
    id: 'port-suspend',
    section: '11.5.1.8',
    title: 'A suspended port gets no traffic',
    run: onEach((receptacle) => {
      receptacle.bringUp();
      receptacle.suspend();
      receptacle.expectStableStatus({ PORT_SUSPEND: 1, C_PORT_SUSPEND: 0 });
      receptacle.expectTraffic(false);
    }),
  },
  {
    id: 'port-resume',
    section: '11.5.1.9',
    title: 'A resume is 20 ms of K and an EOP, and its end is reported',
    run: onEach((receptacle, hub) => resumeEach(receptacle, hub, () => receptacle.expectTraffic(true))),
  },
  {
    id: 'resume-eop',
    section: '7.1.7.5',
    title: "A resume's EOP is two low-speed bits of SE0",
    run: onEach((receptacle, hub) => resumeEach(receptacle, hub, (lines, eop) => lines.expectEop(eop))),
  },
  {
    id: 'port-wakeup',
    section: '11.9',
    title: "A device's remote wake-up resumes its port",
    run: onEach((receptacle, { device }) => {
      receptacle.bringUp();
      device.precondition('port-suspend', () => receptacle.suspend());
      receptacle.driveK(WAKE_MS, 'a remote wake-up');
      receptacle.finish({ PORT_SUSPEND: 0, PORT_ENABLE: 1 }, 'C_PORT_SUSPEND');
      receptacle.expectTraffic(true);
    }),
  },
  {
    id: 'port-babble',
    section: '11.8.1',
    title: 'A port that babbles is disabled, and C_PORT_ENABLE is set',
    run: onEach((receptacle) => {
      receptacle.bringUp();
      receptacle.driveK(BABBLE_MS, 'babble');
      receptacle.expectStatus({ PORT_ENABLE: 0, C_PORT_ENABLE: 1, PORT_CONNECTION: 1 }, DETECTION_MS);
      receptacle.expectTraffic(false);
    }),
  },
  {
    id: 'over-current',
    section: '11.13.5',
    title: 'Over-current turns a port off, and its start and end are reported',
    run(hub) {
      const { protection, test } = hub;
      if (protection === 'none') test.skip('the hub reports no over-current');
      const receptacles = hub.powerUp().filter(({ sensePin }) => sensePin !== 'none');
      if (receptacles.length === 0) test.skip('the board has no over-current sensor');
      for (const receptacle of receptacles) {
        receptacle.bringUp();
        for (const active of [true, false]) {
          receptacle.setOverCurrent(active);
          const { cause } = test;
          if (protection === 'together') expectHubOverCurrent(hub, active);
          else {
            receptacle.expectStatus({ PORT_OVER_CURRENT: active ? 1 : 0, C_PORT_OVER_CURRENT: 1 }, DETECTION_MS);
            receptacle.acknowledge('C_PORT_OVER_CURRENT');
          }
          test.cause = cause;
          receptacle.expectStatus({ PORT_POWER: 0, PORT_ENABLE: 0 });
          if (hub.switching !== 'none') receptacle.expectPower(false);
        }
        hub.powerAll();
        receptacle.expectStatus({ PORT_CONNECTION: 1 }, DETECTION_MS);
        receptacle.detach();
      }
    },
  },
  {
    id: 'port-isolation',
    section: '11.5',
    title: 'Events on one port, and a bus suspend, leave the other ports unchanged',
    run(hub) {
      const fixture = new Fixture(hub.device, hub.findLayout);
      const ports = fixture.ports
        .filter(({ pins }) => pins)
        .map((port) => ({ port, steps: new PortSteps(port.number) }));
      const play = (...steps: Step[]): void => {
        for (const step of steps) {
          step.play(fixture);
          if (!fixture.suspension) for (const { port } of ports) port.awaitEnd();
          fixture.verify();
        }
      };
      for (const { port, steps } of ports) play(steps.plug(port.number % 2 ? 'full' : 'low'), steps.reset());
      // In the first pass the other ports are all enabled. In the second they are all suspended.
      for (const suspended of [false, true]) {
        for (const { port, steps } of ports) {
          play(steps.suspend(true), steps.suspend(false), steps.babble(), steps.reset(), steps.disable());
          play(suspend(2 * REACTION_MS), RESUME, steps.unplug(), steps.plug(port.number % 2 ? 'low' : 'full'));
          if (hub.switching !== 'none' && fixture.gangOf(port).length === 1)
            play(steps.power(false), steps.power(true));
          play(steps.reset(), steps.acknowledgeAll(), steps.suspend(suspended));
        }
        for (const { steps } of ports) play(steps.suspend(true));
      }
    },
  },
];
