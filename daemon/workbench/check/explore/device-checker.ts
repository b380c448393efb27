/**
 * Models the state that a device must keep (USB 1.1, 9.1 and 9.4), and checks the real device against the model. The
 * address and the toggles are tracked by `PacketHost`.
 */
import { hex } from '../../../../common/hex.js';
import { Attribute, type Configuration, type EndpointDescriptor } from '../../../../descriptors/parse.js';
import { DIRECTION_IN, Recipient } from '../../../../descriptors/setup.js';
import {
  type DeviceDriver,
  GET_CONFIGURATION,
  getInterface,
  getStatus,
  hasToggle,
  type Sample,
} from '../harness/device-driver.js';
import { formatReply } from '../harness/format.js';

const Status = { SELF_POWERED: 1, REMOTE_WAKEUP: 2 } as const;

export class DeviceChecker {
  /** Undefined unless the device is configured. */
  configuration: Configuration | undefined;
  /** Whether remote wake-up is enabled. Undefined if USB 1.1 allows either value. */
  mayWake: boolean | undefined = false;
  /** Addresses that the device must no longer answer at. They are checked at the next verification. */
  readonly formerAddresses = new Set<number>();
  readonly samples: readonly Sample[];
  private readonly settings = new Map<number, number>();
  /** The endpoints that the host has halted. The value is whether the host has used another endpoint since. */
  private readonly halts = new Map<number, boolean>();
  /** A device that has received data may halt an endpoint by itself, for example after a bad command. */
  private hasReceivedData = false;

  /** The device must be in its first configuration. */
  constructor(readonly driver: DeviceDriver) {
    this.samples = driver.samples;
    this.configuration = driver.configuration;
  }

  /** The bulk and interrupt endpoints of the selected alternate settings. */
  get endpoints(): EndpointDescriptor[] {
    return (this.configuration?.interfaces ?? [])
      .filter(({ bInterfaceNumber, bAlternateSetting }) => bAlternateSetting === this.settingOf(bInterfaceNumber))
      .flatMap(({ endpoints }) => endpoints.filter(hasToggle));
  }

  get offersWakeup(): boolean {
    return ((this.configuration ?? this.driver.configuration).bmAttributes & Attribute.REMOTE_WAKEUP) !== 0;
  }

  isHalted(endpoint: number): boolean {
    return this.halts.has(endpoint);
  }

  reset(): void {
    this.formerAddresses.add(this.driver.host.address);
    this.driver.host.reset();
    this.configure(undefined);
    this.mayWake = false;
  }

  configure(configuration: Configuration | undefined): void {
    this.configuration = configuration;
    this.settings.clear();
    this.halts.clear();
    this.hasReceivedData = false;
    // USB 1.1 clears remote wake-up only on a reset, but the new configuration may not support it.
    if (this.mayWake) this.mayWake = undefined;
  }

  selectSetting(number: number, setting: number): void {
    this.settings.set(number, setting);
    for (const endpoint of this.driver.host.endpointsOf(number)) this.halts.delete(endpoint);
  }

  halt(endpoint: number, on: boolean): void {
    if (on) this.halts.set(endpoint, false);
    else this.halts.delete(endpoint);
  }

  verify(): void {
    const { driver } = this;
    const { host } = driver;
    driver.expectProbe('the same as before');
    if (host.state !== 'default') {
      driver.expect(GET_CONFIGURATION, [this.configuration?.bConfigurationValue ?? 0], 'what was last set');
      this.verifyStatus();
    }
    // A hub's answer to GET_INTERFACE is undefined (11.16.1).
    for (const number of host.isHub ? [] : new Set(this.configuration?.interfaces.map((one) => one.bInterfaceNumber))) {
      driver.expect(getInterface(number), [this.settingOf(number)], 'what was last set');
    }
    const { endpoints } = this;
    for (const endpoint of endpoints) this.exchange(endpoint);
    for (const { bEndpointAddress: address, wMaxPacketSize } of driver.endpoints.filter(hasToggle)) {
      if (!(address & DIRECTION_IN) || endpoints.some((one) => one.bEndpointAddress === address)) continue;
      if (typeof host.poll(address, wMaxPacketSize) !== 'object') continue;
      const expected = 'no data from an endpoint that the device does not currently have';
      driver.test.fail({ expected, seen: 'data', location: host.responseLocation(address & ~DIRECTION_IN) });
    }
  }

  /** Reads an endpoint's status, and makes one transaction with it. */
  exchange({ bEndpointAddress: address, wMaxPacketSize }: EndpointDescriptor, data?: Uint8Array): void {
    const { driver } = this;
    const { host, test } = driver;
    const ask = getStatus(Recipient.Endpoint, address);
    const status = driver.ask(ask);
    const isHalted = this.isHalted(address) || (this.hasReceivedData && status.data[0] === 1);
    driver.expect(ask, [+isHalted, 0], isHalted ? 'halted' : 'not halted', status);
    const reply = host.poll(address, wMaxPacketSize, data);
    const haltedItself = !isHalted && this.hasReceivedData && reply === 'STALL' && driver.ask(ask).data[0] === 1;
    if (!haltedItself && (reply === undefined || (reply === 'STALL') !== isHalted)) {
      // Only a test tool uses other endpoints while one is halted, so a halt that is lost then is only a warning.
      test[reply !== undefined && this.halts.get(address) ? 'warn' : 'fail']({
        expected: isHalted ? 'a STALL from an endpoint that is halted' : `endpoint ${hex(address)} to answer or NAK`,
        seen: formatReply(reply),
        location: host.responseLocation(address & ~DIRECTION_IN),
      });
    }
    this.hasReceivedData ||= reply === 'ACK';
    for (const halted of this.halts.keys()) if (halted !== address) this.halts.set(halted, true);
  }

  private settingOf(number: number): number {
    return this.settings.get(number) ?? 0;
  }

  private verifyStatus(): void {
    const { driver } = this;
    const answer = driver.ask(getStatus());
    this.mayWake ??= (answer.data[0] & Status.REMOTE_WAKEUP) !== 0;
    const bits = (answer.data[0] & Status.SELF_POWERED) | (this.mayWake ? Status.REMOTE_WAKEUP : 0);
    driver.expect(getStatus(), [bits, 0], `remote wake-up ${this.mayWake ? 'on' : 'off'}`, answer);
  }
}
