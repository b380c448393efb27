/** The standard requests, and transactions with the endpoints, for the device or for a hub's embedded function. */
import { hex } from '../../../../common/hex.js';
import { describeRequest } from '../../../../descriptors/print.js';
import {
  DIRECTION_IN,
  Feature,
  Recipient,
  request,
  setAddress,
  setConfiguration,
  type Setup,
} from '../../../../descriptors/setup.js';
import { feature, getInterface, getStatus, halt, hasToggle, setInterface } from '../trial/device-driver.js';
import { RECOVERY_MS } from '../trial/port-driver.js';
import type { Subject } from '../trial/trial.js';
import type { DeviceJudge } from './device-judge.js';
import type { Dice, Move, Step } from './move.js';
import type { Scene } from './scene.js';

/** No request of USB 1.1 or 2.0 has these numbers. */
const NO_REQUESTS = [2, 4, 13, 14, 16, 0x20, 0x45, 0x86, 0x89, 0xff];
const NO_ENDPOINTS = [0x05, 0x09, 0x85, 0x89, 0x8f];

type State = DeviceJudge['driver']['host']['state'];
type Play = (device: DeviceJudge, scene: Scene) => void;

/** The steps for one of the two. Each ends with a look at all that the device must remember. */
class DeviceSteps {
  constructor(
    private readonly subject: Subject,
    /** The device in any scene, for its descriptors. */
    private readonly known: DeviceJudge,
  ) {}

  /** The device, if it can be reached just now. */
  in({ device, embedded, suspension }: Scene): DeviceJudge | undefined {
    if (suspension) return undefined;
    return this.subject === 'device' ? device : embedded?.port.state.phase === 'enabled' ? embedded.device : undefined;
  }

  look(): Step {
    return this.step('read its state back', () => {});
  }

  read(dice: Dice): Step {
    const { bytes, request } = dice.pick(this.known.samples);
    const length = dice.pick([
      1 + dice.below(bytes.length),
      bytes.length,
      1 + dice.below(0xffff),
      0x100 + dice.below(8),
    ]);
    const setup = request(length);
    if (dice.below(3) > 0) {
      return this.request(setup, ({ driver }) => driver.expect(setup, bytes.subarray(0, length), 'as ever'));
    }
    const count = 1 + dice.below(3);
    const words = `${describeRequest(setup)}, given up after ${count} of its transactions`;
    return this.step(words, ({ driver }) => driver.host.control(setup, undefined, count));
  }

  /** The device has the odd addresses, and the function the even ones. */
  address(dice: Dice): Step {
    const setup = setAddress(2 * dice.below(63) + (this.subject === 'device' ? 1 : 2));
    if (dice.below(5) === 0) {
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

  /** With no index, takes the configuration away. */
  configure(index?: number): Step {
    const configuration = index === undefined ? undefined : this.known.driver.configurations[index].fields;
    const setup = setConfiguration(configuration?.bConfigurationValue ?? 0);
    return this.request(setup, (device, scene) => {
      const work = (): void => void device.driver.ask(setup);
      if (device === scene.device) scene.restart(work);
      else work();
      device.configure(configuration);
    });
  }

  allowWake(on: boolean): Step {
    const setup = feature(on, Recipient.Device, Feature.DEVICE_REMOTE_WAKEUP);
    return this.request(setup, (device) => {
      // A configuration that does not offer it may refuse.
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
        return driver.refuses(setup, 'it has no such endpoint just now', device.configuration ? 'warn' : 'object');
      driver.ask(setup);
      device.halt(address, on);
      device.exchange(endpoint);
    });
  }

  choose(number: number, setting: number): Step {
    const setup = setInterface(number, setting);
    return this.request(setup, (device) => {
      const { driver } = device;
      const settings = (device.configuration?.interfaces ?? []).filter((one) => one.bInterfaceNumber === number);
      if (setting >= settings.length) return driver.refuses(setup, 'it has no such setting just now');
      // An interface with one setting may refuse to be set (9.4.10).
      const { stalled } = settings.length > 1 ? driver.ask(setup) : driver.host.control(setup);
      if (!stalled) device.choose(number, setting);
    });
  }

  exchange(address: number, dice: Dice): Step {
    const data = Uint8Array.from({ length: dice.below(9) }, () => dice.below(0x100));
    const words = address & DIRECTION_IN ? 'poll' : `send ${data.length} bytes to`;
    return this.step(`${words} endpoint ${hex(address)}`, (device) => {
      const endpoint = device.endpoints.find(({ bEndpointAddress }) => bEndpointAddress === address);
      if (endpoint) device.exchange(endpoint, data.subarray(0, endpoint.wMaxPacketSize));
    });
  }

  /** A request that must be refused, and must change nothing. */
  err(dice: Dice): Step {
    const { configurations, host } = this.known.driver;
    const values = configurations.map(({ fields }) => fields.bConfigurationValue);
    const interfaces = Math.max(...configurations.map(({ fields }) => fields.bNumInterfaces));
    const unknown = [2, 3, 4, 0x10, 0x41, 0x81, 0xfe, 0xff].filter((value) => !values.includes(value));
    const on = dice.pick([true, false]);
    const setup = dice.pick([
      request(Recipient.Device, dice.pick(NO_REQUESTS)),
      request(DIRECTION_IN, dice.pick(NO_REQUESTS), 0, 0, 2),
      setConfiguration(dice.pick(unknown)),
      feature(on, Recipient.Device, dice.pick([0x07, 0x11, 0x81])),
      halt(on, dice.pick(NO_ENDPOINTS)),
      getStatus(Recipient.Endpoint, dice.pick(NO_ENDPOINTS)),
      ...(host.isHub ? [] : [getInterface(interfaces), setInterface(interfaces, 0)]),
    ]);
    return this.request(setup, ({ driver }) => driver.refuses(setup, 'there is no such thing'));
  }

  private request(setup: Setup, play: Play): Step {
    return this.step(describeRequest(setup), play);
  }

  private step(words: string, play: Play): Step {
    return {
      words: this.subject === 'device' ? words : `the function: ${words}`,
      play: (scene) => {
        if (this.subject === 'function') {
          scene.embedded!.port.settle();
          scene.trial.wait(RECOVERY_MS);
        }
        const device = this.in(scene);
        if (!device) return;
        play(device, scene);
        scene.lookAt(device);
      },
    };
  }
}

function movesOf(subject: Subject, known: DeviceJudge, first: Scene): Move[] {
  const steps = new DeviceSteps(subject, known);
  const { configurations, host } = known.driver;
  const settings = configurations.flatMap(({ fields }) => fields.interfaces);
  const addresses = settings.flatMap(({ endpoints }) => endpoints.filter(hasToggle).map((one) => one.bEndpointAddress));
  const move = (theme: string, weights: Partial<Record<State, number>>, draw: Move['draw']): Move => ({
    theme,
    weight(scene) {
      const device = steps.in(scene);
      return device ? (weights[device.driver.host.state] ?? 0) : 0;
    },
    draw,
  });
  const flip = (dice: Dice, odds: number): boolean => dice.below(odds + 1) > 0;
  // What a hub without switches does to its ports when it is configured again is not clear.
  const again = host.isHub && first.hub?.switching === 'none' ? 0 : host.isHub ? 0.4 : 1;
  const moves = [
    move('read', { default: 3, address: 3, configured: 2 }, (dice) => steps.read(dice)),
    move('read', { address: 1, configured: 2 }, () => steps.look()),
    move('progress', { default: 30, address: 3 }, (dice) => steps.address(dice)),
    move('progress', { address: 20 }, (dice) => steps.configure(dice.below(configurations.length))),
    move('restart', { configured: again }, (dice) => steps.configure(dice.below(configurations.length))),
    move('restart', { address: 1, configured: again }, () => steps.configure()),
    move('error', { address: 3, configured: 2 }, (dice) => steps.err(dice)),
    move('progress', { address: 2, configured: host.isHub ? 4 : 2 }, (dice) => steps.allowWake(flip(dice, 1))),
  ];
  if (addresses.length > 0) {
    moves.push(
      move('halt', { address: 1, configured: 2 }, (dice) => steps.halt(!flip(dice, 2), dice.pick(addresses))),
      move('data', { configured: host.isHub ? 0 : 4 }, (dice) => steps.exchange(dice.pick(addresses), dice)),
    );
  }
  // What a hub makes of SET_INTERFACE is undefined (11.16.1).
  if (settings.length > 0 && !host.isHub) {
    moves.push(
      move('interface', { address: 1, configured: 2 }, (dice) => {
        const { bInterfaceNumber, bAlternateSetting } = dice.pick(settings);
        return steps.choose(bInterfaceNumber, bAlternateSetting + +!flip(dice, 3));
      }),
    );
  }
  return moves;
}

export function deviceMoves(first: Scene): Move[] {
  return [
    ...movesOf('device', first.device, first),
    ...(first.embedded ? movesOf('function', first.embedded.device, first) : []),
  ];
}
