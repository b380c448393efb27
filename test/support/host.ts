/** What a host's hub driver does, over real sockets, and an exporter for the hub's ports. */
import { getPortStatus, parsePortStatus, PortFeature, setPortFeature } from '../../descriptors/hub.js';
import { parseConfiguration, parseDevice } from '../../descriptors/parse.js';
import { getDescriptor, setConfiguration } from '../../descriptors/setup.js';
import { recordOf } from '../../usbip/record.js';
import { UsbipServer } from '../../usbip/server.js';
import { RawHost } from '../usbip/raw-host.js';
import { eventually } from './cli.js';

export const SILENT = { error() {}, warn() {}, info() {}, debug() {} };

export async function attachConfigured(port, busid = '1-1') {
  const host = await RawHost.attach(port, busid);
  await host.control(setConfiguration(1));
  return host;
}

export async function portStatus(hub, number) {
  return parsePortStatus((await hub.control(getPortStatus(number))).data);
}

export function untilPort(hub, number, bit, set = true) {
  return eventually(
    async () => (await portStatus(hub, number)).includes(bit) === set,
    () => `${bit} ${set} on port ${number}`,
  );
}

/** Powers and resets a port, and configures the device that is then on its lane. Returns its device descriptor. */
export async function bringUp(hub, lane, number) {
  await hub.control(setPortFeature(number, PortFeature.PORT_POWER));
  await untilPort(hub, number, 'PORT_CONNECTION');
  await hub.control(setPortFeature(number, PortFeature.PORT_RESET));
  await untilPort(hub, number, 'PORT_ENABLE');
  const { data } = await lane.control(getDescriptor(1, 0, 18));
  await lane.control(setConfiguration(1));
  return parseDevice(data);
}

/** Exports a new scripted device to each importer, under whatever bus id it asks for. */
export async function exporter(makeDevice, port = 0, speed = 'full') {
  const peers = [];
  const exports = {
    list: () => [],
    async import(busid, peer) {
      peers.push(peer);
      const device = makeDevice();
      const { configurations, descriptor } = device;
      const record = recordOf(
        { busid, busnum: 3, devnum: 2, speed },
        parseDevice(descriptor),
        parseConfiguration(configurations[0]),
      );
      return { record, configurations, submit: (transfer, done) => device.submit(transfer, done), close() {} };
    },
  };
  const server = new UsbipServer(exports, { log: SILENT });
  const listener = await server.listen({ host: '127.0.0.1', port });
  const hangUp = () => peers.splice(0).forEach((peer) => peer.close('the device has left'));
  return { port: listener.port, hangUp, close: () => server.close() };
}
