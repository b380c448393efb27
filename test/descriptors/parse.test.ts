import { expect } from 'chai';
import fc from 'fast-check';
import { checkDevice } from '../../descriptors/check.js';
import {
  DescriptorError,
  parseConfiguration,
  parseDevice,
  parseIntactConfiguration,
  parseString,
  totalLength,
} from '../../descriptors/parse.js';
import { CONFIGURATION, DEVICE, fromHex, runs } from './samples.js';

describe('descriptor parser', () => {
  it('reads a device descriptor', () => {
    expect(parseDevice(DEVICE)).to.deep.equal({
      bcdUSB: 0x0110,
      bDeviceClass: 0xef,
      bDeviceSubClass: 2,
      bDeviceProtocol: 1,
      bMaxPacketSize0: 8,
      idVendor: 0x1209,
      idProduct: 2,
      bcdDevice: 0x1234,
      iManufacturer: 1,
      iProduct: 2,
      iSerialNumber: 3,
      bNumConfigurations: 1,
    });
  });

  it("reads a configuration, passing over a class's descriptor", () => {
    const { interfaces, ...head } = parseConfiguration(CONFIGURATION);
    expect(head).to.deep.equal({
      wTotalLength: 75,
      bNumInterfaces: 2,
      bConfigurationValue: 1,
      iConfiguration: 4,
      bmAttributes: 0xe0,
      bMaxPower: 50,
    });
    expect(interfaces[0]).to.deep.equal({
      bInterfaceNumber: 0,
      bAlternateSetting: 0,
      bNumEndpoints: 3,
      bInterfaceClass: 0xff,
      bInterfaceSubClass: 1,
      bInterfaceProtocol: 2,
      iInterface: 5,
      endpoints: [
        { bEndpointAddress: 0x81, type: 'bulk', wMaxPacketSize: 64, bInterval: 0, offset: 22 },
        { bEndpointAddress: 0x01, type: 'bulk', wMaxPacketSize: 64, bInterval: 0, offset: 29 },
        { bEndpointAddress: 0x82, type: 'interrupt', wMaxPacketSize: 8, bInterval: 10, offset: 36 },
      ],
    });
    const types = interfaces.slice(1).map(({ endpoints }) => endpoints.map(({ type }) => type));
    expect(types).to.deep.equal([[], ['isochronous', 'isochronous']]);
  });

  it('takes wTotalLength from the first nine bytes, and reads nothing beyond it', () => {
    expect(totalLength(CONFIGURATION.subarray(0, 9))).to.equal(75);
    expect(parseConfiguration(Uint8Array.of(...CONFIGURATION, 0, 0)).interfaces).to.have.length(3);
  });

  // As usb_parse_configuration, usb_parse_interface and usb_parse_endpoint have it.
  const ALL = ['81 1 82', '', '83 3'];
  for (const [name, bytes, expected] of [
    ['a wTotalLength beyond the bytes', CONFIGURATION.with(2, 200), ALL],
    ['a wTotalLength below 9', CONFIGURATION.with(2, 0), []],
    ['zeros after the last descriptor', Uint8Array.of(...CONFIGURATION.with(2, 79), 0, 0, 0, 0), ALL],
    ['one stray byte', Uint8Array.of(...CONFIGURATION.with(2, 76), 7), ALL],
    ['a last descriptor that is cut', CONFIGURATION.with(2, 72), ['81 1 82', '', '83']],
    ['all that follows a bLength of 1', CONFIGURATION.with(29, 1), ['81']],
    ['a short endpoint descriptor', CONFIGURATION.with(19, 5), ALL],
    ['a short interface descriptor, with its endpoints', CONFIGURATION.with(19, 4), ['', '', '83 3']],
    ['endpoints beyond bNumEndpoints', CONFIGURATION.with(13, 2), ['81 1', '', '83 3']],
    ['endpoint 0', CONFIGURATION.with(24, 0x80), ['1 82', '', '83 3']],
    ['an endpoint that its setting has already', CONFIGURATION.with(31, 0x81), ['81 82', '', '83 3']],
    ['a second setting with the same numbers', CONFIGURATION.with(55, 0), ['81 1 82', '']],
  ] as const) {
    it(`passes over ${name}, as Linux does`, () => {
      const addresses = ({ endpoints }) => endpoints.map((one) => one.bEndpointAddress.toString(16)).join(' ');
      expect(parseConfiguration(bytes).interfaces.map(addresses)).to.deep.equal(expected);
    });
  }

  it("leaves a device descriptor's bLength to the check", () => {
    expect(parseDevice(DEVICE.with(0, 17))).to.deep.equal(parseDevice(DEVICE));
    expect(checkDevice(DEVICE.with(0, 17))).to.deep.equal([
      { offset: 0, expected: 'bLength 18', seen: '17', minor: false },
    ]);
  });

  it('reads a string as far as both bLength and the bytes go', () => {
    expect(parseString(fromHex('06 03 4800 ac20 2100'))).to.equal('H€');
    expect(parseString(fromHex('08 03 4800 ac'))).to.equal('H');
    expect(parseString(fromHex('02 03'))).to.equal('');
  });

  for (const [parse, bytes, message] of [
    [parseDevice, DEVICE.subarray(0, 8), 'device descriptor has 8 bytes, not 18'],
    [parseDevice, DEVICE.with(1, 2), 'device descriptor has type 2, not 1'],
    [parseConfiguration, CONFIGURATION.with(0, 8), 'configuration descriptor has bLength 8, not 9'],
    [parseConfiguration, CONFIGURATION.with(0, 76), 'configuration descriptor has bLength 76, not 9'],
    [parseIntactConfiguration, CONFIGURATION.subarray(0, 74), 'has 74 bytes, but its wTotalLength is 75'],
    [parseIntactConfiguration, CONFIGURATION.with(2, 8), 'its wTotalLength is 8'],
    [parseIntactConfiguration, CONFIGURATION.with(18, 0), 'at byte 18 of the configuration has a bad bLength, 0'],
    [parseIntactConfiguration, CONFIGURATION.with(68, 8), 'at byte 68 of the configuration has a bad bLength, 8'],
    [parseIntactConfiguration, CONFIGURATION.with(19, 4), 'interface descriptor has 4 bytes, not 9'],
    [parseIntactConfiguration, CONFIGURATION.with(19, 5), 'endpoint descriptor has 4 bytes, not 7'],
    [parseString, fromHex('04'), 'string descriptor has 1 bytes, not 2'],
  ] as const) {
    it(`refuses: ${message}`, () => expect(() => parse(bytes)).to.throw(DescriptorError, message));
  }

  it('gives whole numbers or a DescriptorError for any bytes', function () {
    this.timeout(0);
    const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(12), fc.nat(255))), { maxLength: 4 });
    const sample = fc.constantFrom(DEVICE, CONFIGURATION, fromHex('06 03 4800 6900'));
    const damaged = fc
      .tuple(sample, edits, fc.nat(200))
      .map(([bytes, changes, end]) => changes.reduce((b, [at, to]) => b.with(at % b.length, to), bytes).slice(0, end));
    const property = fc.property(fc.oneof(damaged, fc.uint8Array({ maxLength: 300 })), (bytes) => {
      for (const parse of [parseDevice, parseConfiguration, parseString]) {
        let parsed;
        try {
          parsed = parse(bytes);
        } catch (error) {
          expect(error).to.be.instanceOf(DescriptorError);
          continue;
        }
        JSON.stringify(parsed, (key, value) => {
          if (!['object', 'string'].includes(typeof value)) expect(value, key).to.satisfy(Number.isInteger);
          return value;
        });
      }
    });
    fc.assert(property, runs(2000));
  });
});
