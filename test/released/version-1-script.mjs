// A device script as the first release took them. Never change it.
/* global setInterval */
// prettier-ignore
const REPORT = [
  0x05, 0x01, 0x09, 0x06, 0xa1, 0x01, // A keyboard,
  0x05, 0x07, 0x19, 0x00, 0x29, 0x65, // with usages 0 to 101,
  0x15, 0x00, 0x25, 0x65, 0x75, 0x08, // in one byte.
  0x95, 0x01, 0x81, 0x00, 0xc0,
];
let reports = [];
setInterval(() => (reports = [[0x04], [0x00]]), 1000).unref();

export default {
  idVendor: 0x1209,
  idProduct: 0x000c,
  interfaces: [
    {
      class: [3, 0, 0],
      extra: [9, 0x21, 0x11, 0x01, 0, 1, 0x22, REPORT.length, 0],
      endpoints: [{ address: 0x81, type: 'interrupt', packetSize: 1, interval: 10 }],
    },
  ],
  onRequest: ({ bRequest, wValue }) => (bRequest === 6 && wValue === 0x2200 ? REPORT : undefined),
  onIn: () => reports.shift(),
};
