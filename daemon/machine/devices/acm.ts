/** What every serial port has: the descriptors and the line of an abstract control model device (CDC 1.1). */
import type { DeviceOutline } from '../../../descriptors/build.js';
import type { Setup } from '../../../descriptors/setup.js';
import { NO_DATA } from '../../../descriptors/transfer.js';

const CdcRequest = { SET_LINE_CODING: 0x20, GET_LINE_CODING: 0x21, SET_CONTROL_LINE_STATE: 0x22 } as const;
export const AcmEndpoint = { OUT: 0x01, IN: 0x81, NOTIFY: 0x82 } as const;

// prettier-ignore
const FUNCTIONAL_DESCRIPTORS = [
  5, 0x24, 0x00, 0x10, 0x01, // Header: CDC 1.10.
  5, 0x24, 0x01, 0x00, 1,    // Call management: none.
  4, 0x24, 0x02, 0x02,       // Abstract control: line coding and line state.
  5, 0x24, 0x06, 0, 1,       // Union: interface 0 controls interface 1.
];

export const ACM_OUTLINE = {
  bDeviceClass: 0x02,
  interfaces: [
    {
      // Protocol 0, not AT commands, so that ModemManager leaves it alone.
      class: [0x02, 0x02, 0x00],
      extra: FUNCTIONAL_DESCRIPTORS,
      endpoints: [{ address: AcmEndpoint.NOTIFY, type: 'interrupt', packetSize: 16, interval: 128 }],
    },
    {
      class: [0x0a, 0x00, 0x00],
      endpoints: [AcmEndpoint.OUT, AcmEndpoint.IN].map((address) => ({ address, type: 'bulk', packetSize: 64 })),
    },
  ],
} satisfies Partial<DeviceOutline>;

/** What the host has set. It has no effect on the data. */
export class AcmLine {
  /** Table 50. It starts at 9600 baud, 8N1. */
  coding: Uint8Array = Uint8Array.of(0x80, 0x25, 0, 0, 0, 0, 8);
  /** Table 51: DTR in bit 0, and RTS in bit 1. */
  controlSignals = 0;

  answer({ bRequest, wValue }: Setup, data: Uint8Array): Uint8Array | undefined {
    if (bRequest === CdcRequest.GET_LINE_CODING) return this.coding;
    if (bRequest === CdcRequest.SET_CONTROL_LINE_STATE) {
      this.controlSignals = wValue;
      return NO_DATA;
    }
    if (bRequest !== CdcRequest.SET_LINE_CODING || data.length !== this.coding.length) return undefined;
    this.coding = Uint8Array.from(data);
    return NO_DATA;
  }
}
