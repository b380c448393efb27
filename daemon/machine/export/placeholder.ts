/**
 * The placeholder is the device that a lane (the connection for one port) shows until the port's device takes it over.
 * The host can enumerate it, and no driver binds to it.
 */
import { parseDevice } from '../../../descriptors/parse.js';
import {
  asksFor,
  DescriptorType,
  DIRECTION_IN,
  isRequest,
  Recipient,
  Request,
  setConfiguration,
} from '../../../descriptors/setup.js';
import { controlTransfer, type Device } from '../../../descriptors/transfer.js';
import { ScriptedDevice } from '../devices/scripted.js';
import type { Identity } from '../enumerate.js';

/** Real devices number their configurations from 1, so a request for this value is clearly for the placeholder. */
export const PLACEHOLDER_CONFIGURATION = 0xed;
export const CONFIGURATION_VALUE_OFFSET = 5;

/** The placeholder has no strings, since a request for a string does not say which device it is for. */
function scripted(onConfigured?: (configured: boolean) => void): ScriptedDevice {
  return new ScriptedDevice({
    idVendor: 0x1209,
    idProduct: 0x0002,
    interfaces: [{ endpoints: [] }],
    onConfigured,
  });
}

function renumbered(configuration: Uint8Array): Uint8Array {
  return configuration.map((byte, at) => (at === CONFIGURATION_VALUE_OFFSET ? PLACEHOLDER_CONFIGURATION : byte));
}

/**
 * Wraps a scripted device to renumber its configuration. SET_CONFIGURATION(1) works too, for clients that assume it.
 */
export function placeholder(onConfigured?: (configured: boolean) => void): Device {
  const device = scripted(onConfigured);
  return {
    submit(transfer, done) {
      const { setup } = transfer;
      if (
        isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION) &&
        setup?.wValue === PLACEHOLDER_CONFIGURATION
      ) {
        return device.submit(controlTransfer(setConfiguration(1)), done);
      }
      return device.submit(transfer, (result) => {
        let { data } = result;
        if (asksFor(setup, DescriptorType.CONFIGURATION)) data = renumbered(data);
        if (isRequest(setup, DIRECTION_IN, Request.GET_CONFIGURATION))
          data = data.map((value) => value && PLACEHOLDER_CONFIGURATION);
        done({ ...result, data });
      });
    },
  };
}

const { descriptor, configurations } = scripted();

export const PLACEHOLDER_IDENTITY: Identity = {
  descriptor: parseDevice(descriptor),
  configurations: configurations.map(renumbered),
};
