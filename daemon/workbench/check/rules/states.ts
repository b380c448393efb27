/** Rules for the device states: default, address, configured and suspended (USB 1.1, 9.1). */
import { PINS } from '../../../../chip/gpio.js';
import { setAddress, setConfiguration } from '../../../../descriptors/setup.js';
import { stillRunning, SUSPEND_MS } from '../explore/fixture.js';
import {
  type DeviceDriver,
  GET_CONFIGURATION,
  getStatus,
  PROBE_REQUEST,
  remoteWakeup,
} from '../harness/device-driver.js';
import { formatReply } from '../harness/format.js';
import type { DeviceRule } from './rule.js';

const MAX_ADDRESS = 127;
/** Longer than firmware takes to debounce a key. */
const PRESS_MS = 40;

/** Checks that the endpoints respond if `present`, and that they send no data otherwise. */
function expectEndpoints(device: DeviceDriver, present: boolean): void {
  const { host, test } = device;
  for (const { bEndpointAddress, wMaxPacketSize, type } of device.endpoints) {
    if (type === 'isochronous') continue;
    const reply = host.poll(bEndpointAddress, wMaxPacketSize);
    const seen = formatReply(reply);
    const location = host.responseLocation(bEndpointAddress & 0x0f);
    if (present && (reply === undefined || reply === 'STALL'))
      test.softFail({ expected: 'data or a NAK', seen, location });
    if (!present && seen === 'data') test.softFail({ expected: 'no data while unconfigured', seen, location });
  }
}

/** Pulls each unused pin low in turn, as a key press would, until `stop` returns true. Returns whether it did. */
function pressKeys({ test, host, subject }: DeviceDriver, stop: () => boolean): boolean {
  const { board } = test.bench.machine;
  const { power, overCurrent, eeprom } = board.wiring;
  const taken = [
    ...(host.isHub || subject === 'function' ? [...power, ...overCurrent] : []),
    ...(eeprom ? ['P1.0', 'P1.1'] : []),
  ];
  return PINS.filter((pin) => !taken.includes(pin)).some((pin) => {
    test.noteEvent(`pulling ${pin} low, and letting it go`);
    for (const level of [0, undefined] as const) {
      board.hold(pin, level);
      test.wait(PRESS_MS);
    }
    return stop();
  });
}

export const ADDRESS_RULES: readonly DeviceRule[] = [
  {
    id: 'default-state',
    section: '9.1.1.3',
    title: 'After a reset the device answers at address 0',
    run: (device) => device.toDefault(),
  },
  {
    id: 'set-address',
    section: '9.4.6',
    title: 'The device moves to its new address, after the status stage',
    run(device) {
      device.toAddress();
      device.expectSilence(0);
      for (const address of [MAX_ADDRESS, 0, device.address]) {
        const before = device.host.address;
        device.ask(setAddress(address));
        device.ask(PROBE_REQUEST);
        device.expectSilence(before);
      }
    },
  },
];

export const STATE_RULES: readonly DeviceRule[] = [
  {
    id: 'set-configuration',
    section: '9.4.7',
    title: 'Setting a configuration enables its endpoints, and configuration 0 disables them',
    run(device) {
      device.toAddress();
      const values = device.configurations.map(({ fields }) => fields.bConfigurationValue);
      const unknown = setConfiguration(Math.max(...values) + 1);
      device.expectStall(unknown, 'no configuration has that value');
      expectEndpoints(device, false);
      device.configure();
      expectEndpoints(device, true);
      device.expectStall(unknown, 'no configuration has that value');
      device.ask(setConfiguration(0));
      expectEndpoints(device, false);
    },
  },
  {
    id: 'get-configuration',
    section: '9.4.2',
    title: 'The device reports its current configuration',
    run(device) {
      device.toAddress();
      device.expect(GET_CONFIGURATION, [0], 'unconfigured');
      for (const value of [...device.configurations.map(({ fields }) => fields.bConfigurationValue), 0]) {
        device.precondition('set-configuration', () => device.ask(setConfiguration(value)));
        device.expect(GET_CONFIGURATION, [value], 'what was set');
      }
    },
  },
  {
    id: 'bus-reset',
    section: '9.1.1.3',
    title: 'A reset clears the address, the configuration and remote wake-up',
    run(device) {
      device.toConfigured();
      if (device.offersWakeup) device.host.control(remoteWakeup(true));
      device.reset();
      const { cause } = device.test;
      device.expectSilence(device.address);
      device.ask(PROBE_REQUEST);
      device.ask(setAddress(device.address));
      device.test.cause = cause;
      const configuration = device.precondition('get-configuration', () => device.ask(GET_CONFIGURATION));
      device.expect(GET_CONFIGURATION, [0], 'unconfigured', configuration);
      const status = device.precondition('device-status', () => device.ask(getStatus()));
      device.expect(getStatus(), [status.data[0] & 1, 0], 'remote wake-up off', status);
    },
  },
  {
    id: 'suspend',
    section: '7.1.7.4',
    title: 'On an idle bus the chip suspends, and it keeps its state',
    run(device) {
      const { test, upstream } = device;
      device.toConfigured();
      upstream.suspend();
      if (device.subject === 'device' && !test.waitUntil(SUSPEND_MS, () => test.chip.power.asleep)) {
        // A self-powered device draws no extra bus current by staying awake, so it only gets a warning.
        test[device.isSelfPowered ? 'warn' : 'softFail'](stillRunning(test));
      }
      test.wait(2 * SUSPEND_MS);
      upstream.resume();
      device.ask(PROBE_REQUEST);
      const answer = device.precondition('get-configuration', () => device.ask(GET_CONFIGURATION));
      device.expect(GET_CONFIGURATION, [device.configuration.bConfigurationValue], 'as before', answer);
    },
  },
  {
    // `watchWakeups` checks the timing of each K, in this test and in all the others.
    id: 'wakeup-signal',
    section: '7.1.7.5',
    title: 'A remote wake-up needs DEVICE_REMOTE_WAKEUP set and 5 ms of idle bus, and lasts 1 to 15 ms',
    run(device) {
      const { test, host, upstream } = device;
      const { bench } = test;
      const forbid = (wakes: boolean): void => {
        const expected = 'no remote wake-up, since the host has not enabled it';
        if (wakes) test.fail({ expected, seen: 'a remote wake-up' });
      };
      const wakesBus = (idleMs: number): boolean => {
        bench.suspend();
        test.wait(idleMs);
        const wakes = pressKeys(device, () => bench.machine.bus.state !== 'suspended');
        bench.resume();
        return wakes;
      };
      device.toConfigured();
      forbid(wakesBus(SUSPEND_MS));
      if (device.subject === 'function') {
        upstream.suspend();
        forbid(pressKeys(device, () => host.answersAt(host.address, PROBE_REQUEST)));
      }
      device.toConfigured();
      if (!device.offersWakeup) return;
      device.allowWakeup(true);
      // A key may be pressed at any moment while the chip is entering suspend.
      for (const idleMs of [SUSPEND_MS, 0, 2, 3.5, 4.5]) if (!wakesBus(idleMs)) break;
      device.toConfigured();
      for (const on of [true, false]) device.allowWakeup(on);
      forbid(wakesBus(SUSPEND_MS));
    },
  },
];
