import { expect } from 'chai';
import { packetCount, shapeOf } from '../../../../daemon/machine/controller/shape.js';
import { buildConfiguration } from '../../../../descriptors/build.js';
import { Endpoints } from '../../../../descriptors/endpoints.js';
import { request } from '../../../../descriptors/setup.js';

const READ = { endpoint: 0x81, length: 128 };
const packets = [{ offset: 0, length: 8 }];

function declaring(type, packetSize, interval) {
  const endpoints = [{ address: 0x81, type, packetSize, interval }];
  return new Endpoints([buildConfiguration({ interfaces: [{ endpoints }] })]);
}

describe("a transfer's shape", () => {
  for (const [name, transfer, endpoints, [type, packetSize, interval], speed] of [
    ['is bulk if nothing tells', READ, new Endpoints(), ['bulk', 64, 0]],
    ['is interrupt if only its interval tells', { ...READ, interval: 8 }, new Endpoints(), ['interrupt', 64, 8]],
    ["goes by the descriptor's type", { ...READ, interval: 8 }, declaring('bulk', 32, 1), ['bulk', 32, 0]],
    ['has bInterval frames for interrupt', READ, declaring('interrupt', 8, 10), ['interrupt', 8, 10]],
    [
      "has the driver's period if it gives one",
      { ...READ, interval: 8 },
      declaring('interrupt', 8, 10),
      ['interrupt', 8, 8],
    ],
    ['has at most 255 frames (5.7.4)', { ...READ, interval: 1024 }, new Endpoints(), ['interrupt', 64, 255]],
    [
      'has 2^(bInterval-1) for isochronous',
      { ...READ, packets },
      declaring('isochronous', 9, 4),
      ['isochronous', 9, 8],
    ],
    ['has at most 64 bytes for bulk (5.8.3)', READ, declaring('bulk', 512, 0), ['bulk', 64, 0]],
    ['has at most 8 bytes at low speed (5.7.3)', READ, declaring('interrupt', 64, 10), ['interrupt', 8, 10], 'low'],
    ['has no period for control', { ...READ, setup: request(0x80, 0) }, new Endpoints(), ['control', 64, 0]],
  ]) {
    it(name, () => expect(shapeOf(transfer, endpoints, speed)).to.eql({ type, packetSize, interval }));
  }

  it('has an empty packet after full ones only where the receiver could not tell the end otherwise (5.8.3)', () => {
    expect([0, 1, 64, 65, 128].map((bytes) => packetCount(READ, bytes, 64))).to.eql([1, 1, 2, 2, 2]);
    expect(packetCount({ endpoint: 0x80, length: 0, setup: request(0x80, 0) }, 0, 64)).to.equal(0);
  });
});
