/** Rules that enumerate the device as Linux and Windows do. Firmware tested on one host may depend on its order. */
import { getHubDescriptor, HUB_CLASS } from '../../../../descriptors/hub.js';
import { CONFIGURATION_BYTES, DEVICE_BYTES } from '../../../../descriptors/parse.js';
import { DescriptorType, getDescriptor, setAddress } from '../../../../descriptors/setup.js';
import { type DeviceDriver, getStatus } from '../harness/device-driver.js';
import { GET_HUB_STATUS } from '../harness/hub-driver.js';
import { CONTROL_PACKET_BYTES, MAX_PACKET_BYTES } from '../harness/packet-host.js';
import type { DeviceRule } from './rule.js';

const { DEVICE, CONFIGURATION, STRING } = DescriptorType;
/** Where Windows looks for Microsoft's own descriptors. */
const MICROSOFT_STRING = 0xee;

/**
 * Reads the descriptors in the simplest way. The driver keeps them, as the reference for the answers to each host's own
 * sequence. Returns the strings' language, or undefined if there are no strings.
 */
function learn(driver: DeviceDriver): number | undefined {
  driver.toAddress();
  return driver.strings.length > 0 ? driver.precondition('string-descriptor', () => driver.language) : undefined;
}

/** The host does not know the packet size yet. It asks for 64 bytes, stops after the first packet, and resets. */
function askPacketSize(driver: DeviceDriver): void {
  driver.reset();
  driver.host.packetSize = MAX_PACKET_BYTES;
  const first = driver.describedDevice.answer.data.subarray(0, CONTROL_PACKET_BYTES);
  driver.expect(getDescriptor(DEVICE, 0, MAX_PACKET_BYTES), first, "the descriptor's first packet");
  driver.host.packetSize = CONTROL_PACKET_BYTES;
  driver.reset();
}

/** Reads the configuration with each of `lengths`. The default is its header, and then its exact length. */
function readDescriptors(driver: DeviceDriver, language: number | undefined, lengths?: readonly number[]): void {
  const configuration = driver.configurations[0].answer.data;
  driver.expect(getDescriptor(DEVICE, 0, DEVICE_BYTES), driver.describedDevice.answer.data, 'the device descriptor');
  for (const length of lengths ?? [CONFIGURATION_BYTES, configuration.length]) {
    driver.expect(getDescriptor(CONFIGURATION, 0, length), configuration.subarray(0, length), 'the configuration');
  }
  if (language === undefined) return;
  driver.ask(getDescriptor(STRING, 0, 255));
  for (const index of driver.strings) driver.ask(getDescriptor(STRING, index, 255, language));
}

function bindDriver(driver: DeviceDriver, hubDescriptorLength: number): void {
  driver.configure();
  if (driver.descriptor.bDeviceClass !== HUB_CLASS) return;
  for (const setup of [getHubDescriptor(hubDescriptorLength), getStatus(), GET_HUB_STATUS]) driver.ask(setup);
}

function finishAsLinux(driver: DeviceDriver, language: number | undefined): void {
  readDescriptors(driver, language);
  bindDriver(driver, 15);
}

export const ENUMERATION_RULES: readonly DeviceRule[] = [
  {
    id: 'linux-new-scheme',
    section: '9.1.2',
    title: "The device enumerates in Linux's new order: a 64-byte read, a second reset, then the address",
    run(driver) {
      const language = learn(driver);
      askPacketSize(driver);
      driver.ask(setAddress(driver.address));
      finishAsLinux(driver, language);
    },
  },
  {
    id: 'linux-old-scheme',
    section: '9.1.2',
    title: "The device enumerates in Linux's old order: the address first",
    run(driver) {
      const language = learn(driver);
      driver.reset();
      driver.ask(setAddress(driver.address));
      driver.expectProbe("the descriptor's first packet");
      finishAsLinux(driver, language);
    },
  },
  {
    id: 'windows',
    section: '9.1.2',
    title: "The device enumerates in Windows' order, with a 255-byte read of the configuration",
    run(driver) {
      const language = learn(driver);
      askPacketSize(driver);
      driver.ask(setAddress(driver.address));
      readDescriptors(driver, language, [255]);
      driver.host.control(getDescriptor(STRING, MICROSOFT_STRING, 18));
      readDescriptors(driver, language);
      bindDriver(driver, 71);
    },
  },
];
