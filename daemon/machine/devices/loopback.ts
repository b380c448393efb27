/** A serial port that echoes what it is sent: an abstract control model device (CDC 1.1), which cdc_acm drives. */
import { concatenate, NO_DATA, type Peripheral } from '../../../descriptors/transfer.js';
import { ScriptedDevice } from './scripted.js';

const CdcRequest = { SET_LINE_CODING: 0x20, GET_LINE_CODING: 0x21, SET_CONTROL_LINE_STATE: 0x22 } as const;
const Endpoint = { OUT: 0x01, IN: 0x81, NOTIFY: 0x82 } as const;
/** With this many bytes unread, the device NAKs further writes. */
const BUFFER_BYTES = 64 * 1024;

// prettier-ignore
const FUNCTIONAL_DESCRIPTORS = [
  5, 0x24, 0x00, 0x10, 0x01, // Header: CDC 1.10.
  5, 0x24, 0x01, 0x00, 1,    // Call management: none.
  4, 0x24, 0x02, 0x02,       // Abstract control: line coding and line state.
  5, 0x24, 0x06, 0, 1,       // Union: interface 0 controls interface 1.
];

export function loopback(): Peripheral {
  let unread: Uint8Array = NO_DATA;
  let lineCoding: Uint8Array = Uint8Array.of(0x80, 0x25, 0, 0, 0, 0, 8); // 9600 baud, 8N1.
  return new ScriptedDevice({
    idVendor: 0x1209,
    idProduct: 0x0003,
    bDeviceClass: 0x02,
    manufacturer: 'm8hub',
    product: 'Loopback serial port',
    interfaces: [
      {
        // Protocol 0, not AT commands, so that ModemManager leaves it alone.
        class: [0x02, 0x02, 0x00],
        extra: FUNCTIONAL_DESCRIPTORS,
        endpoints: [{ address: Endpoint.NOTIFY, type: 'interrupt', packetSize: 16, interval: 128 }],
      },
      {
        class: [0x0a, 0x00, 0x00],
        endpoints: [Endpoint.OUT, Endpoint.IN].map((address) => ({ address, type: 'bulk', packetSize: 64 })),
      },
    ],
    onConfigured: () => (unread = NO_DATA),
    onRequest({ bRequest }, data) {
      if (bRequest === CdcRequest.GET_LINE_CODING) return lineCoding;
      if (bRequest === CdcRequest.SET_CONTROL_LINE_STATE) return NO_DATA;
      if (bRequest !== CdcRequest.SET_LINE_CODING || data.length !== lineCoding.length) return undefined;
      lineCoding = Uint8Array.from(data);
      return NO_DATA;
    },
    onOut(_, data) {
      if (unread.length >= BUFFER_BYTES) return false;
      unread = concatenate([unread, data]);
      return true;
    },
    onIn(endpoint, length) {
      if (endpoint !== Endpoint.IN || unread.length === 0) return undefined;
      const data = unread.slice(0, length);
      unread = unread.subarray(data.length);
      return data;
    },
  });
}
