/** The exploration's standard requests and endpoint transactions, for the device or for a hub's embedded function. */
import { hex } from '../../../../common/hex.js';
import { describeRequest } from '../../../../descriptors/print.js';
import {
  DIRECTION_IN,
  Recipient,
  request,
  setAddress,
  setConfiguration,
  type Setup,
} from '../../../../descriptors/setup.js';
import {
  feature,
  getInterface,
  getStatus,
  halt,
  hasToggle,
  remoteWakeup,
  setInterface,
} from '../harness/device-driver.js';
import { RECOVERY_MS } from '../harness/port-driver.js';
import type { Subject } from '../harness/test-case.js';
import type { DeviceChecker } from './device-checker.js';
import type { Random, Action, Step } from './action.js';
import type { Fixture } from './fixture.js';

/** No request of USB 1.1 or 2.0 has these numbers. */
const UNDEFINED_REQUESTS = [2, 4, 13, 14, 16, 0x20, 0x45, 0x86, 0x89, 0xff];
const MISSING_ENDPOINTS = [0x05, 0x09, 0x85, 0x89, 0x8f];

type State = DeviceChecker['driver']['host']['state'];
type Play = (device: DeviceChecker, fixture: Fixture) => void;

/** Builds the steps for the device or for the embedded function. Each step ends by verifying the device's state. */
class DeviceSteps {
  constructor(
    private readonly subject: Subject,
    /** The device's checker in any fixture. Only its descriptors are used. */
    private readonly known: DeviceChecker,
  ) {}

  /** Returns the device's checker in this fixture, if the host can currently reach the device. */
  reachableIn({ device, embedded, suspension }: Fixture): DeviceChecker | undefined {
    if (suspension) return undefined;
    if (this.subject === 'device') return device;
    return embedded?.port.state.phase === 'enabled' ? embedded.device : undefined;
  }

  verify(): Step {
    return this.step('read its state back', () => {});
  }

  read(random: Random): Step {
    const { bytes, request } = random.pick(this.known.samples);
    const length = random.pick([
      1 + random.below(bytes.length),
      bytes.length,
      1 + random.below(0xffff),
      0x100 + random.below(8),
    ]);
    const setup = request(length);
    if (random.below(3) > 0) {
      return this.request(setup, ({ driver }) => driver.expect(setup, bytes.subarray(0, length), 'the same as before'));
    }
    const count = 1 + random.below(3);
    const description = `${describeRequest(setup)}, abandoned after ${count} of its transactions`;
    return this.step(description, ({ driver }) => driver.host.control(setup, undefined, count));
  }

  /** The device gets odd addresses and the embedded function gets even ones, so that they never collide. */
  address(random: Random): Step {
    const setup = setAddress(2 * random.below(63) + (this.subject === 'device' ? 1 : 2));
    if (random.below(5) === 0) {
      return this.step(`${describeRequest(setup)}, with no status stage`, ({ driver, formerAddresses }) => {
        driver.host.control(setup, undefined, 1);
        formerAddresses.add(setup.wValue);
      });
    }
    return this.request(setup, ({ driver, formerAddresses }) => {
      formerAddresses.add(driver.host.address);
      driver.ask(setup);
    });
  }

  /** Without an index, returns the device to the address state. */
  configure(index?: number): Step {
    const configuration = index === undefined ? undefined : this.known.driver.configurations[index].fields;
    const setup = setConfiguration(configuration?.bConfigurationValue ?? 0);
    return this.request(setup, (device, fixture) => {
      if (device === fixture.device) fixture.restart(() => device.driver.ask(setup));
      else device.driver.ask(setup);
      device.configure(configuration);
    });
  }

  allowWake(on: boolean): Step {
    const setup = remoteWakeup(on);
    return this.request(setup, (device) => {
      // A configuration without remote wake-up may refuse the request, so none is sent.
      if (!device.offersWakeup) return;
      device.driver.ask(setup);
      device.mayWake = on;
    });
  }

  halt(on: boolean, address: number): Step {
    const setup = halt(on, address);
    return this.request(setup, (device) => {
      const { driver } = device;
      const endpoint = device.endpoints.find(({ bEndpointAddress }) => bEndpointAddress === address);
      if (!endpoint)
        return driver.expectStall(setup, 'that endpoint is not active', device.configuration ? 'warn' : 'softFail');
      driver.ask(setup);
      device.halt(address, on);
      device.exchange(endpoint);
    });
  }

  selectSetting(number: number, setting: number): Step {
    const setup = setInterface(number, setting);
    return this.request(setup, (device) => {
      const { driver } = device;
      const settings = (device.configuration?.interfaces ?? []).filter((one) => one.bInterfaceNumber === number);
      if (setting >= settings.length) return driver.expectStall(setup, 'that setting is not available');
      // An interface with one setting may refuse to be set (9.4.10).
      const { stalled } = settings.length > 1 ? driver.ask(setup) : driver.host.control(setup);
      if (!stalled) device.selectSetting(number, setting);
    });
  }

  exchange(address: number, random: Random): Step {
    const data = Uint8Array.from({ length: random.below(9) }, () => random.below(0x100));
    const description = address & DIRECTION_IN ? 'poll' : `send ${data.length} bytes to`;
    return this.step(`${description} endpoint ${hex(address)}`, (device) => {
      const endpoint = device.endpoints.find(({ bEndpointAddress }) => bEndpointAddress === address);
      if (endpoint) device.exchange(endpoint, data.subarray(0, endpoint.wMaxPacketSize));
    });
  }

  /** A request that must be refused, and must change nothing. */
  invalidRequest(random: Random): Step {
    const { configurations, host } = this.known.driver;
    const values = configurations.map(({ fields }) => fields.bConfigurationValue);
    const interfaces = Math.max(...configurations.map(({ fields }) => fields.bNumInterfaces));
    const unknown = [2, 3, 4, 0x10, 0x41, 0x81, 0xfe, 0xff].filter((value) => !values.includes(value));
    const on = random.pick([true, false]);
    const setup = random.pick([
      request(Recipient.Device, random.pick(UNDEFINED_REQUESTS)),
      request(DIRECTION_IN, random.pick(UNDEFINED_REQUESTS), 0, 0, 2),
      setConfiguration(random.pick(unknown)),
      feature(on, Recipient.Device, random.pick([0x07, 0x11, 0x81])),
      halt(on, random.pick(MISSING_ENDPOINTS)),
      getStatus(Recipient.Endpoint, random.pick(MISSING_ENDPOINTS)),
      ...(host.isHub ? [] : [getInterface(interfaces), setInterface(interfaces, 0)]),
    ]);
    return this.request(setup, ({ driver }) => driver.expectStall(setup, 'the request or its target does not exist'));
  }

  private request(setup: Setup, play: Play): Step {
    return this.step(describeRequest(setup), play);
  }

  private step(description: string, play: Play): Step {
    return {
      description: this.subject === 'device' ? description : `the function: ${description}`,
      play: (fixture) => {
        if (this.subject === 'function') {
          fixture.embedded!.port.settle();
          fixture.test.wait(RECOVERY_MS);
        }
        const device = this.reachableIn(fixture);
        if (!device) return;
        play(device, fixture);
        fixture.verifyDevice(device);
      },
    };
  }
}

function actionsOf(subject: Subject, known: DeviceChecker, first: Fixture): Action[] {
  const steps = new DeviceSteps(subject, known);
  const { configurations, host } = known.driver;
  const settings = configurations.flatMap(({ fields }) => fields.interfaces);
  const addresses = settings.flatMap(({ endpoints }) => endpoints.filter(hasToggle).map((one) => one.bEndpointAddress));
  const action = (category: string, weights: Partial<Record<State, number>>, draw: Action['draw']): Action => ({
    category,
    weight(fixture) {
      const device = steps.reachableIn(fixture);
      return device ? (weights[device.driver.host.state] ?? 0) : 0;
    },
    draw,
  });
  /** Returns true with odds of `odds` to 1. */
  const flip = (random: Random, odds: number): boolean => random.below(odds + 1) > 0;
  // USB 1.1 does not say what happens to the ports when a hub without power switches is configured again.
  const hubWeight = first.hub?.switching === 'none' ? 0 : 0.4;
  const again = host.isHub ? hubWeight : 1;
  const actions = [
    action('read', { default: 3, address: 3, configured: 2 }, (random) => steps.read(random)),
    action('read', { address: 1, configured: 2 }, () => steps.verify()),
    action('progress', { default: 30, address: 3 }, (random) => steps.address(random)),
    action('progress', { address: 20 }, (random) => steps.configure(random.below(configurations.length))),
    action('restart', { configured: again }, (random) => steps.configure(random.below(configurations.length))),
    action('restart', { address: 1, configured: again }, () => steps.configure()),
    action('error', { address: 3, configured: 2 }, (random) => steps.invalidRequest(random)),
    action('progress', { address: 2, configured: host.isHub ? 4 : 2 }, (random) => steps.allowWake(flip(random, 1))),
  ];
  if (addresses.length > 0) {
    actions.push(
      action('halt', { address: 1, configured: 2 }, (random) => steps.halt(!flip(random, 2), random.pick(addresses))),
      action('data', { configured: host.isHub ? 0 : 4 }, (random) => steps.exchange(random.pick(addresses), random)),
    );
  }
  // A hub's response to SET_INTERFACE is undefined (11.16.1).
  if (settings.length > 0 && !host.isHub) {
    actions.push(
      action('interface', { address: 1, configured: 2 }, (random) => {
        const { bInterfaceNumber, bAlternateSetting } = random.pick(settings);
        return steps.selectSetting(bInterfaceNumber, bAlternateSetting + +!flip(random, 3));
      }),
    );
  }
  return actions;
}

export function deviceActions(first: Fixture): Action[] {
  return [
    ...actionsOf('device', first.device, first),
    ...(first.embedded ? actionsOf('function', first.embedded.device, first) : []),
  ];
}
