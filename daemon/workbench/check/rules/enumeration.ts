/** Rules that enumerate the device as Linux and Windows do. Firmware tested on one host may depend on its order. */
import { getHubDescriptor, HUB_CLASS } from '../../../../descriptors/hub.js';
import { CONFIGURATION_BYTES, DEVICE_BYTES } from '../../../../descriptors/parse.js';
import { DescriptorType, getDescriptor, setAddress } from '../../../../descriptors/setup.js';
import { type DeviceDriver, getStatus, PROBE_REQUEST } from '../harness/device-driver.js';
import { GET_HUB_STATUS } from '../harness/hub-driver.js';
import { CONTROL_PACKET_BYTES, MAX_PACKET_BYTES } from '../harness/packet-host.js';
import type { DeviceRule } from './rule.js';

const { DEVICE, CONFIGURATION, STRING } = DescriptorType;
/** Where Windows looks for Microsoft's own descriptors. */
const MICROSOFT_STRING = 0xee;

interface Known {
  readonly device: Uint8Array;
  readonly configuration: Uint8Array;
  readonly language: number | undefined;
}

/** Reads the descriptors in the simplest way, as the reference for the answers to each host's own sequence. */
function learn(driver: DeviceDriver): Known {
  driver.toAddress();
  return {
    device: driver.describedDevice.answer.data,
    configuration: driver.configurations[0].answer.data,
    language: driver.strings.length > 0 ? driver.precondition('string-descriptor', () => driver.language) : undefined,
  };
}

/** The host does not know the packet size yet. It asks for 64 bytes, stops after the first packet, and resets. */
function askPacketSize(driver: DeviceDriver, { device }: Known): void {
  driver.reset();
  driver.host.packetSize = MAX_PACKET_BYTES;
  const first = device.subarray(0, CONTROL_PACKET_BYTES);
  driver.expect(getDescriptor(DEVICE, 0, MAX_PACKET_BYTES), first, "the descriptor's first packet");
  driver.host.packetSize = CONTROL_PACKET_BYTES;
  driver.reset();
}

function readDescriptors(driver: DeviceDriver, known: Known, configurationLengths: readonly number[]): void {
  driver.expect(getDescriptor(DEVICE, 0, DEVICE_BYTES), known.device, 'the device descriptor');
  for (const length of configurationLengths) {
    const bytes = known.configuration.subarray(0, length);
    driver.expect(getDescriptor(CONFIGURATION, 0, length), bytes, 'the configuration');
  }
  if (known.language === undefined) return;
  driver.ask(getDescriptor(STRING, 0, 255));
  for (const index of driver.strings) driver.ask(getDescriptor(STRING, index, 255, known.language));
}

function bindDriver(driver: DeviceDriver, hubDescriptorLength: number): void {
  driver.configure();
  if (driver.descriptor.bDeviceClass !== HUB_CLASS) return;
  for (const setup of [getHubDescriptor(hubDescriptorLength), getStatus(), GET_HUB_STATUS]) driver.ask(setup);
}

function finishAsLinux(driver: DeviceDriver, known: Known): void {
  readDescriptors(driver, known, [CONFIGURATION_BYTES, known.configuration.length]);
  bindDriver(driver, 15);
}

export const ENUMERATION_RULES: readonly DeviceRule[] = [
  {
    id: 'linux-new-scheme',
    section: '9.1.2',
    title: "The device enumerates in Linux's new order: a 64-byte read, a second reset, then the address",
    run(driver) {
      const known = learn(driver);
      askPacketSize(driver, known);
      driver.ask(setAddress(driver.address));
      finishAsLinux(driver, known);
    },
  },
  {
    id: 'linux-old-scheme',
    section: '9.1.2',
    title: "The device enumerates in Linux's old order: the address first",
    run(driver) {
      const known = learn(driver);
      driver.reset();
      driver.ask(setAddress(driver.address));
      driver.expect(PROBE_REQUEST, known.device.subarray(0, PROBE_REQUEST.wLength), "the descriptor's first packet");
      finishAsLinux(driver, known);
    },
  },
  {
    id: 'windows',
    section: '9.1.2',
    title: "The device enumerates in Windows' order, with a 255-byte read of the configuration",
    run(driver) {
      const known = learn(driver);
      askPacketSize(driver, known);
      driver.ask(setAddress(driver.address));
      readDescriptors(driver, known, [255]);
      driver.host.control(getDescriptor(STRING, MICROSOFT_STRING, 18));
      readDescriptors(driver, known, [CONFIGURATION_BYTES, known.configuration.length]);
      bindDriver(driver, 71);
    },
  },
];
