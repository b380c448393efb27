import { expect } from 'chai';
import { HighSpeedDevice } from '../../../../daemon/service/full-speed/high-speed-device.js';
import { buildConfiguration } from '../../../../descriptors/build.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer, received, sent } from '../../../../descriptors/transfer.js';
import { manualDevice } from '../../../support/devices.js';

const iso = (address, packetSize, interval = 1) => ({ address, type: 'isochronous', packetSize, interval });
const BULK = { address: 0x83, type: 'bulk', packetSize: 512 };

/** A configured device. A second interface becomes the first one's alternate setting. */
function plugged(...interfaces) {
  const configuration = buildConfiguration({ interfaces });
  if (interfaces.length > 1) configuration.set([0, 1], 9 + 9 + 7 * interfaces[0].endpoints.length + 2);
  const remote = manualDevice('high', [configuration]);
  const [results, warnings] = [[], []];
  const device = new HighSpeedDevice(remote, (message) => warnings.push(message));
  const submit = (transfer) => device.submit(transfer, (result) => results.push(result));
  device.submit(controlTransfer(setConfiguration(1)), () => {});
  remote.held[0].end(sent(remote.held[0].transfer));
  return { device, remote, configuration, results, warnings, submit };
}

/** One frame of a stream that has a packet in each microframe. */
function frameOf(endpoint, packetBytes) {
  const packets = Array.from({ length: 8 }, (_, index) => ({ offset: index * packetBytes, length: packetBytes }));
  const data = endpoint & 0x80 ? undefined : new Uint8Array(8 * packetBytes);
  return { endpoint, length: 8 * packetBytes, data, packets, interval: 1 };
}

describe('a high-speed device as itself', () => {
  it('keeps its descriptors, and is asked for those of its other speed', () => {
    const { device, remote, configuration, results, submit } = plugged({ endpoints: [BULK] });
    submit(controlTransfer(getDescriptor(2, 0, 255)));
    remote.held[0].end(received(remote.held[0].transfer, configuration));
    submit(controlTransfer(getDescriptor(6, 0, 10)));
    expect([results[0].data, device.configurations, remote.held.length]).to.eql([configuration, [configuration], 1]);
  });

  it('may have several packets a frame, if they hold no more than one packet of full speed (USB 1.1, 5.6.3)', () => {
    expect(plugged({ endpoints: [iso(0x81, 127)] }).device.misfits.all).to.eql([]);
    expect(() => plugged({ endpoints: [iso(0x81, 128)] })).to.throw('needs 8 packets a frame, 1024 bytes in all');
    expect(() => plugged({ endpoints: [iso(0x81, 0x1400)] })).to.throw('moves 3072 bytes at a time');
  });

  it('stalls the choice of a setting that does not fit, and fails only such an endpoint of a default setting', () => {
    const camera = plugged({ endpoints: [] }, { endpoints: [iso(0x81, 800)] });
    camera.submit(controlTransfer(request(1, 11, 1, 0)));
    const mixed = plugged({ endpoints: [BULK, iso(0x81, 800)] });
    mixed.submit(frameOf(0x81, 800));
    mixed.submit({ endpoint: 0x83, length: 512 });
    expect([camera, mixed].map(({ results, remote }) => [results[0].status, remote.held.length])).to.eql([
      [-32, 0],
      [-90, 1],
    ]);
  });

  it("takes a stream's rate from its endpoint's period, if the transfer names a shorter one (USB 2.0, 5.6.4)", () => {
    const { remote, results, warnings, submit } = plugged({ endpoints: [iso(0x81, 196, 4)] });
    submit(frameOf(0x81, 196));
    remote.held[0].end({ status: 0, actualLength: 8 * 196, data: new Uint8Array(8 * 196) });
    expect([results[0].status, warnings]).to.eql([0, []]);
  });

  it('carries audio at the rates that fit, and says once why a higher one fails', () => {
    // Audio 2.0, 4.9.2, and Audio Data Formats 2.0, 2.3.1.6: two channels of three bytes.
    const extra = [16, 0x24, 1, 1, 0, 1, 1, 0, 0, 0, 2, 3, 0, 0, 0, 0, 6, 0x24, 2, 1, 3, 24];
    for (const [address, status] of [
      [0x01, -90],
      [0x81, -75],
    ]) {
      const { remote, results, warnings, submit } = plugged({
        class: [1, 2, 0x20],
        extra,
        endpoints: [iso(address, 200)],
      });
      // 48 kHz, and then 192 kHz twice. A recording reserves more than comes.
      for (const bytes of [36, 144, 144]) {
        submit(frameOf(address, address & 0x80 ? 200 : bytes));
        remote.held[0]?.end({ status: 0, actualLength: 8 * bytes, data: new Uint8Array(8 * bytes) });
      }
      expect(results.map((result) => result.status)).to.eql([0, status, status]);
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.contain('moves 1152 bytes a frame');
    }
  });
});
