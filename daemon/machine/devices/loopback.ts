/** A serial port that echoes what it is sent. */
import { concatenate, NO_DATA, type Peripheral } from '../../../descriptors/transfer.js';
import { ACM_OUTLINE, AcmEndpoint, AcmLine } from './acm.js';
import { ScriptedDevice } from './scripted.js';

/** With this many bytes unread, the device NAKs further writes. */
const BUFFER_BYTES = 64 * 1024;

export function loopback(): Peripheral {
  let unread: Uint8Array = NO_DATA;
  const line = new AcmLine();
  return new ScriptedDevice({
    idVendor: 0x1209,
    idProduct: 0x0003,
    manufacturer: 'm8hub',
    product: 'Loopback serial port',
    ...ACM_OUTLINE,
    onConfigured: () => (unread = NO_DATA),
    onRequest: (setup, data) => line.answer(setup, data),
    onOut(_, data) {
      if (unread.length >= BUFFER_BYTES) return false;
      unread = concatenate([unread, data]);
      return true;
    },
    onIn(endpoint, length) {
      if (endpoint !== AcmEndpoint.IN || unread.length === 0) return undefined;
      const data = unread.slice(0, length);
      unread = unread.subarray(data.length);
      return data;
    },
  });
}
