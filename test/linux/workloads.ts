/** What parity.test.ts does to each kind of device, and what must come of it. */
import { arrival, type Direction, message, withoutSilence } from './messages.js';

export type Speed = 'full' | 'high';

export interface Workload {
  /** A kind of `export-gadget`, or `audio` for sound-card.ts. */
  readonly kind: string;
  readonly modules: string;
  /** The speeds that every run takes, and those that a sweep adds. */
  readonly always: readonly Speed[];
  readonly swept: readonly Speed[];
  /** Whether every run takes its high-speed device through the full-speed adapter too. A sweep always does. */
  readonly adapted?: boolean;
  /** For the guest. `device` is a name in its sysfs, and `gadget` is KIND-SPEED. */
  command(device: string, gadget: string): string;
  /** What that prints if all arrives as it was sent. */
  readonly truth: readonly string[];
  /** What the exporter prints meanwhile. */
  readonly heard?: readonly string[];
}

const around = (sizes: number[], step = 1) => sizes.flatMap((size) => [size - step, size, size + step]);

/** One, two and three packets at full speed, one and two at high speed, and a byte to each side. */
const EDGES = around([64, 128, 192, 512, 1024]);
const BLOCKS = [1, 2, 3, 8, 127, 128, 129, 512].map((blocks) => 512 * blocks);
/** Three bytes of a system exclusive message take four on the bus. */
const NOTES = around([48, 96, 144, 384, 768], 3);
/** Frames of 64, 128, 176 or 180, and 192 bytes. */
const RATES = [16_000, 32_000, 44_100, 48_000];
/** All but the unlinks, which can crash the exporter of a device that is attached directly. */
const USBTEST_CASES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 13, 14];

/**
 * The payloads that reach the edges once Ethernet's header and the class's own bytes are added, and the longest. A
 * raw socket takes none that is shorter than the class's bytes.
 */
const frames = (classBytes: number) =>
  [...EDGES.map((size) => size - 14 - classBytes), 1500].filter((size) => size >= classBytes);
const systemExclusive = (data: Uint8Array) => Uint8Array.of(0xf0, ...data.subarray(2).map((byte) => byte & 0x7f), 0xf7);

function arrivals(direction: Direction, sizes: number[], shape = (data: Uint8Array) => data) {
  return sizes.map((size, index) => {
    const repeat = sizes.slice(0, index).filter((earlier) => earlier === size).length;
    return arrival(direction, shape(message(direction, size, repeat)));
  });
}

function exchange(way: string, sizes: number[], shape?: (data: Uint8Array) => Uint8Array) {
  return {
    command: (device: string, gadget: string) => `exchange ${way} ${device} ${gadget} ${sizes.join(' ')}`,
    truth: [...arrivals('in', sizes, shape), ...arrivals('out', sizes, shape)],
  };
}

const echo = { ...exchange('echo', EDGES), truth: arrivals('out', EDGES) };
const audio = {
  ...exchange('audio', RATES),
  truth: arrivals('in', RATES, withoutSilence),
  heard: arrivals('out', RATES, withoutSilence),
};
const usbtest = {
  command: (device: string) =>
    `until [ -e /sys/bus/usb/drivers/usbtest/${device}:1.0 ]; do sleep 0.1; done
    usbtest ${device} ${USBTEST_CASES.join(' ')}`,
  truth: [...USBTEST_CASES.map((each) => `case ${each}: ok`), `usbtest: ${USBTEST_CASES.length} passed, 0 failed`],
};

const FULL = { always: ['full'], swept: ['high'] } as const;
const HIGH = { always: ['high'], swept: ['full'] } as const;
const ADAPTED = { ...HIGH, adapted: true } as const;
const SWEEP = { always: [], swept: ['full', 'high'] } as const;
const HIGH_ONLY = { always: ['high'], swept: [], adapted: true } as const;

// prettier-ignore
export const WORKLOADS: readonly Workload[] = [
  { kind: 'disk',    ...HIGH,       modules: 'usb-storage sd_mod', ...exchange('disk', BLOCKS) },
  { kind: 'serial',  ...ADAPTED,    modules: 'cdc-acm',            ...exchange('serial', [...EDGES, 20_001]) },
  { kind: 'hid',     ...FULL,       modules: 'usbhid hid-generic', ...exchange('hid', [64, 64, 64]) },
  { kind: 'probe',   ...HIGH_ONLY,  modules: 'usbhid hid-generic', ...exchange('hid', [1024, 1024, 1024]) },
  { kind: 'ecm',     ...ADAPTED,    modules: 'cdc_ether',          ...exchange('network', frames(0)) },
  { kind: 'eem',     ...SWEEP,      modules: 'cdc_eem',            ...exchange('network', frames(6)) },
  { kind: 'ncm',     ...SWEEP,      modules: 'cdc_ncm',            ...exchange('network', frames(0)) },
  { kind: 'rndis',   ...SWEEP,      modules: 'rndis_host',         ...exchange('network', frames(44)) },
  { kind: 'midi',    ...FULL,       modules: 'snd-usb-audio',      ...exchange('midi', NOTES, systemExclusive) },
  { kind: 'printer', ...HIGH,       modules: 'usblp',              ...exchange('printer', [...EDGES, 20_001]) },
  { kind: 'audio',   ...FULL,       modules: 'snd-usb-audio',      ...audio },
  { kind: 'echo',    ...ADAPTED,    modules: 'usbcore',            ...echo },
  { kind: 'test',    ...SWEEP,      modules: 'usbtest',            ...usbtest },
];
