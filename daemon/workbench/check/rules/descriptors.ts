/** What a device's descriptors say, and how it hands them over (USB 1.1, 9.6 and 8.5.2). */
import {
  checkConfiguration,
  checkDevice,
  checkEndpoints,
  checkInterfaces,
  checkString,
} from '../../../../descriptors/check.js';
import { DescriptorType, getDescriptor } from '../../../../descriptors/setup.js';
import { type DeviceDriver, PROBE_REQUEST, type Sample } from '../harness/device-driver.js';
import { CONTROL_PACKET_BYTES, locateByte } from '../harness/packet-host.js';
import { REACTION_MS } from '../harness/port-driver.js';
import { formatReply } from '../harness/format.js';
import type { DeviceRule } from './rule.js';

const { CONFIGURATION, STRING, DEVICE_QUALIFIER } = DescriptorType;
const PACKET_SIZE_OFFSET = 7;
const USB_2_0 = 0x0200;

function expectRead(device: DeviceDriver, { bytes, request }: Sample, length: number): void {
  const meaning = length < bytes.length ? `the descriptor's first ${length}` : 'the whole descriptor';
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
    title: 'Each string that is named is there, and well formed',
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
    title: 'A read gives wLength bytes, or all that there are',
    run(device) {
      device.toAddress();
      for (const sample of device.samples) {
        const { length } = sample.bytes;
        // 256 is for firmware that looks at the low byte alone.
        const longer = fillsPackets(sample) ? [] : [length + 1, 255, 256];
        for (const asked of [1, 7, 8, 9, 16].filter((some) => some < length)) expectRead(device, sample, asked);
        for (const asked of [length, ...longer]) expectRead(device, sample, asked);
      }
    },
  },
  {
    id: 'short-packet',
    section: '8.5.2.2',
    title: 'An empty packet ends an answer that fills its last one',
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
      // No host asks for more after a short packet.
      host.control(getDescriptor(CONFIGURATION, 0, 4), undefined, 2);
      let reply: ReturnType<typeof host.extraIn>;
      if (!test.waitUntil(REACTION_MS, () => (reply = host.extraIn()) !== 'NAK') || reply !== 'STALL') {
        test.warn({
          expected: 'a STALL for an IN after the short packet',
          seen: formatReply(reply),
          location: host.responseLocation(0),
        });
      }
      device.ask(PROBE_REQUEST);
    },
  },
  {
    id: 'unknown-descriptor',
    section: '9.4.3',
    title: 'A descriptor that is not there is refused',
    run(device) {
      device.toAddress();
      const { bcdUSB, bNumConfigurations } = device.descriptor;
      if (bcdUSB < USB_2_0) device.expectStall(getDescriptor(DEVICE_QUALIFIER, 0, 10), 'only USB 2.0 has that type');
      device.expectStall(getDescriptor(0x1f, 0, 8), 'there is no such type');
      device.expectStall(getDescriptor(CONFIGURATION, bNumConfigurations, 9), 'it has no such configuration', 'warn');
      if (!device.strings.includes(0xfd))
        device.expectStall(getDescriptor(STRING, 0xfd, 8), 'nothing names that string');
    },
  },
  {
    id: 'abandoned-transfer',
    section: '5.5.5',
    title: 'A new SETUP ends the transfer before it',
    run(device) {
      device.toAddress();
      const probeAnswer = device.describedDevice.answer.data.subarray(0, PROBE_REQUEST.wLength);
      const { length } = device.configurations[0].answer.data;
      for (const transactions of [1, 2, 3]) {
        device.host.control(getDescriptor(CONFIGURATION, 0, length), undefined, transactions);
        device.expect(PROBE_REQUEST, probeAnswer, 'the answer to the new request');
      }
    },
  },
];
