/** Rules for the contents of a device's descriptors, and for reading them (USB 1.1, 9.6 and 8.5.2). */
import {
  checkConfiguration,
  checkDevice,
  checkEndpoints,
  checkInterfaces,
  checkString,
} from '../../../../descriptors/check.js';
import { DescriptorType, getDescriptor } from '../../../../descriptors/setup.js';
import type { Reply } from '../../../machine/controller/transactions.js';
import { type DeviceDriver, PROBE_REQUEST, type Sample } from '../harness/device-driver.js';
import { CONTROL_PACKET_BYTES, locateByte } from '../harness/packet-host.js';
import { REACTION_MS } from '../harness/port-driver.js';
import { formatReply } from '../harness/format.js';
import type { DeviceRule } from './rule.js';

const { CONFIGURATION, STRING, DEVICE_QUALIFIER } = DescriptorType;
const PACKET_SIZE_OFFSET = 7;
const USB_2_0 = 0x0200;

function expectRead(device: DeviceDriver, { bytes, request }: Sample, length: number): void {
  const meaning = length < bytes.length ? `the descriptor's first ${length} bytes` : 'the whole descriptor';
  device.expect(request(length), bytes.subarray(0, length), meaning);
}

const fillsPackets = ({ bytes }: Sample): boolean => bytes.length % CONTROL_PACKET_BYTES === 0;

export const DESCRIPTOR_RULES: readonly DeviceRule[] = [
  {
    id: 'device-descriptor',
    section: '9.6.1',
    title: 'The device descriptor is well formed',
    run(device) {
      device.toAddress();
      const { answer, fields } = device.describedDevice;
      device.report(answer, checkDevice(answer.data));
      if (fields.bMaxPacketSize0 === CONTROL_PACKET_BYTES) return;
      const expected = `bMaxPacketSize0 ${CONTROL_PACKET_BYTES}, the size of the chip's FIFO`;
      device.test.fail({
        expected,
        seen: `${fields.bMaxPacketSize0}`,
        location: locateByte(answer, PACKET_SIZE_OFFSET),
      });
    },
  },
  ...(
    [
      ['configuration', '9.6.2', checkConfiguration],
      ['interface', '9.6.3', checkInterfaces],
      ['endpoint', '9.6.4', checkEndpoints],
    ] as const
  ).map(([name, section, check]): DeviceRule => ({
    id: `${name}-descriptor`,
    section,
    title: `The ${name} descriptors are well formed`,
    run(device) {
      device.toAddress();
      device.configurations.forEach(({ answer }, index) => {
        device.report(answer, check(answer.data, device.descriptor.bcdUSB), `reading configuration ${index}`);
      });
    },
  })),
  {
    id: 'string-descriptor',
    section: '9.6.5',
    title: 'Each string that a descriptor refers to exists and is well formed',
    run(device) {
      device.toAddress();
      if (device.strings.length === 0) device.test.skip('no descriptor names a string');
      for (const index of [0, ...device.strings]) {
        const answer = device.read(STRING, index, index === 0 ? 0 : device.language);
        device.report(answer, checkString(answer.data, index));
      }
    },
  },
  {
    id: 'read-length',
    section: '9.3.5',
    title: 'A read returns wLength bytes, or the whole descriptor if that is shorter',
    run(device) {
      device.toAddress();
      for (const sample of device.samples) {
        const { length } = sample.bytes;
        // A length of 256 catches firmware that looks only at the low byte of wLength.
        const longer = fillsPackets(sample) ? [] : [length + 1, 255, 256];
        for (const asked of [1, 7, 8, 9, 16].filter((some) => some < length)) expectRead(device, sample, asked);
        for (const asked of [length, ...longer]) expectRead(device, sample, asked);
      }
    },
  },
  {
    id: 'short-packet',
    section: '8.5.2.2',
    title: 'A zero-length packet ends a short answer whose last packet is full',
    run(device) {
      device.toAddress();
      const samples = device.samples.filter(fillsPackets);
      if (samples.length === 0) device.test.skip(`no descriptor's length is a multiple of ${CONTROL_PACKET_BYTES}`);
      for (const sample of samples) expectRead(device, sample, sample.bytes.length + 1);
    },
  },
  {
    id: 'read-overrun',
    section: '5.5.3',
    title: 'An IN after the end of the data is stalled',
    run(device) {
      const { host, test } = device;
      device.toAddress();
      // No real host sends another IN after a short packet, so this rule only warns.
      host.control(getDescriptor(CONFIGURATION, 0, 4), undefined, 2);
      const isSettled = (reply: Reply): boolean => reply !== 'NAK';
      const reply = test.readUntil(REACTION_MS, () => host.extraIn(), isSettled);
      const expected = 'a STALL for an IN after the short packet';
      if (reply !== 'STALL') test.warn({ expected, seen: formatReply(reply), location: host.responseLocation(0) });
      device.ask(PROBE_REQUEST);
    },
  },
  {
    id: 'unknown-descriptor',
    section: '9.4.3',
    title: 'A request for a descriptor that does not exist is stalled',
    run(device) {
      device.toAddress();
      const { bcdUSB, bNumConfigurations } = device.descriptor;
      if (bcdUSB < USB_2_0) device.expectStall(getDescriptor(DEVICE_QUALIFIER, 0, 10), 'only USB 2.0 has that type');
      device.expectStall(getDescriptor(0x1f, 0, 8), 'there is no such type');
      device.expectStall(getDescriptor(CONFIGURATION, bNumConfigurations, 9), 'it has no such configuration', 'warn');
      if (!device.strings.includes(0xfd))
        device.expectStall(getDescriptor(STRING, 0xfd, 8), 'no descriptor refers to that string');
    },
  },
  {
    id: 'abandoned-transfer',
    section: '5.5.5',
    title: 'A new SETUP aborts the control transfer in progress',
    run(device) {
      device.toAddress();
      const { length } = device.configurations[0].answer.data;
      for (const transactions of [1, 2, 3]) {
        device.host.control(getDescriptor(CONFIGURATION, 0, length), undefined, transactions);
        device.expectProbe('the answer to the new request');
      }
    },
  },
];
