/**
 * Rewrites a high-speed configuration for a full-speed bus, and finds its misfits: the endpoints that need more than
 * such a bus can carry (USB 2.0, 9.6.6).
 */
import { lowerHex } from '../common/hex.js';
import { isFeedback, sampleFrameBytes } from './audio.js';
import { type EndpointDescriptor, type InterfaceDescriptor, parseConfiguration } from './parse.js';
import type { TransferType } from './transfer.js';

/** The largest packet of each type at full speed (USB 1.1, 5.5.3 to 5.8.3). */
export const MAX_FULL_SPEED_PACKET: Readonly<Record<TransferType, number>> = {
  control: 64,
  isochronous: 1023,
  interrupt: 64,
  bulk: 64,
};
export const MICROFRAMES = 8;

const MAX_HIGH_SPEED_PACKET = 1024;
export const MAX_EXPONENT = 16;
/** The period that Linux uses when bInterval is invalid. */
const DEFAULT_PERIOD_MICROFRAMES = 64;
export const MAX_INTERVAL_FRAMES = 255;
/** Samples in a frame at 44.1 kHz, the lowest rate that audio interfaces commonly support. */
const CD_SAMPLES_PER_FRAME = 45;

/** An endpoint that does not fit a full-speed bus, and the setting that contains it. */
export interface Misfit {
  readonly bConfigurationValue: number;
  readonly bInterfaceNumber: number;
  readonly bAlternateSetting: number;
  /** The offset of the endpoint's descriptor in its configuration. */
  readonly offset: number;
  readonly reason: string;
}

/** How one endpoint is adapted to a full-speed bus. */
export interface Fit {
  readonly endpoint: EndpointDescriptor;
  readonly setting: InterfaceDescriptor;
  /** The packet size and the interval in the rewritten descriptor. */
  readonly wMaxPacketSize: number;
  readonly bInterval: number;
  /** The size of one sample for all channels. It is set if the audio packets of each frame are merged into one. */
  readonly sampleFrameBytes?: number;
  /** Why the endpoint cannot be adapted, if it cannot. */
  readonly misfit?: string;
}

export interface Adapted {
  readonly bConfigurationValue: number;
  readonly bytes: Uint8Array;
  readonly fits: readonly Fit[];
}

export function nameOf({ type, bEndpointAddress }: EndpointDescriptor): string {
  return `${type} endpoint ${lowerHex(bEndpointAddress, 2)}`;
}

export function packetSizeOf({ wMaxPacketSize }: EndpointDescriptor): number {
  return Math.min(wMaxPacketSize & 0x7ff, MAX_HIGH_SPEED_PACKET);
}

/** Bits 12:11 of `wMaxPacketSize` add packets to each period. */
export function periodBytes(endpoint: EndpointDescriptor): number {
  return packetSizeOf(endpoint) * (1 + ((endpoint.wMaxPacketSize >> 11) & 3));
}

/** Some devices give an interrupt interval in frames. As in Linux, a value too large for an exponent is read so. */
export function periodMicroframes({ type, bInterval }: EndpointDescriptor): number {
  if (bInterval >= 1 && bInterval <= MAX_EXPONENT) return 2 ** (bInterval - 1);
  if (type !== 'interrupt' || bInterval === 0) return DEFAULT_PERIOD_MICROFRAMES;
  return 2 ** Math.floor(Math.log2(bInterval * MICROFRAMES));
}

/**
 * The microframes from one packet of a high-speed isochronous transfer to the next. The endpoint has data for only one
 * packet in each of its own periods (USB 2.0, 5.6.4), so a shorter `interval` in the transfer does not count.
 */
export function streamMicroframes(endpoint: EndpointDescriptor, interval = 0): number {
  return Math.max(interval, periodMicroframes(endpoint));
}

/** If one period's data now takes N packets, the endpoint is polled N times as often, up to once a frame. */
function interruptFrames(endpoint: EndpointDescriptor): number {
  const packets = Math.ceil(periodBytes(endpoint) / MAX_FULL_SPEED_PACKET.interrupt) || 1;
  const frames = Math.floor(periodMicroframes(endpoint) / MICROFRAMES / packets);
  return Math.min(Math.max(frames, 1), MAX_INTERVAL_FRAMES);
}

/** Full speed allows one packet a frame. Several can be merged only if their boundaries have no meaning. */
function fitIsochronous(configuration: Uint8Array, setting: InterfaceDescriptor, endpoint: EndpointDescriptor): Fit {
  const max = MAX_FULL_SPEED_PACKET.isochronous;
  const bytes = periodBytes(endpoint);
  const packets = MICROFRAMES / periodMicroframes(endpoint);
  const bInterval = Math.max(1, 1 - Math.log2(packets));
  const fit = { endpoint, setting, wMaxPacketSize: Math.min(bytes, max), bInterval };
  // Each feedback value replaces the previous one, so one in each frame is enough.
  if (bytes <= max && (packets <= 1 || bytes === 0 || isFeedback(setting, endpoint))) return fit;
  const sample = packets >= 1 ? sampleFrameBytes(configuration, setting) : undefined;
  if (sample && sample <= bytes) return fitAudio(fit, packets * Math.floor(bytes / sample), sample);
  if (bytes > max) return { ...fit, misfit: `moves ${bytes} bytes at a time, and full speed allows ${max}` };
  return { ...fit, misfit: `needs ${packets} packets a frame, and full speed allows one` };
}

/** An audio endpoint is sized for its highest sample rate. Lower rates may fit even if that rate does not. */
function fitAudio(fit: Fit, samplesPerFrame: number, sampleFrameBytes: number): Fit {
  const max = MAX_FULL_SPEED_PACKET.isochronous;
  const samples = Math.min(samplesPerFrame, Math.floor(max / sampleFrameBytes));
  const needed = Math.min(samplesPerFrame, CD_SAMPLES_PER_FRAME);
  if (samples >= needed) return { ...fit, wMaxPacketSize: samples * sampleFrameBytes, sampleFrameBytes };
  return { ...fit, misfit: `needs ${needed * sampleFrameBytes} bytes a frame, and full speed allows ${max}` };
}

function fitOf(configuration: Uint8Array, setting: InterfaceDescriptor, endpoint: EndpointDescriptor): Fit {
  const { type } = endpoint;
  if (type === 'isochronous') return fitIsochronous(configuration, setting, endpoint);
  const wMaxPacketSize = Math.min(packetSizeOf(endpoint), MAX_FULL_SPEED_PACKET[type]);
  return { endpoint, setting, wMaxPacketSize, bInterval: type === 'interrupt' ? interruptFrames(endpoint) : 0 };
}

/** Rewrites a configuration for full speed. Only the packet sizes and intervals of its endpoints change. */
export function toFullSpeed(original: Uint8Array): Adapted {
  const { bConfigurationValue, interfaces } = parseConfiguration(original);
  const fits = interfaces.flatMap((setting) => setting.endpoints.map((one) => fitOf(original, setting, one)));
  const bytes = Uint8Array.from(original);
  for (const { endpoint, wMaxPacketSize, bInterval } of fits) {
    bytes.set([wMaxPacketSize & 0xff, wMaxPacketSize >> 8, bInterval], endpoint.offset + 4);
  }
  return { bConfigurationValue, bytes, fits };
}

/** The misfits of a device that is presented to the host as a full-speed device. */
export function fullSpeedMisfits(configuration: Uint8Array): Misfit[] {
  return misfitsOf(configuration, ({ misfit }) => misfit);
}

/** The misfits of a device that keeps its high-speed descriptors, and so may send several packets in a frame. */
export function highSpeedMisfits(configuration: Uint8Array): Misfit[] {
  const max = MAX_FULL_SPEED_PACKET.isochronous;
  return misfitsOf(configuration, ({ endpoint, misfit }) => {
    const packets = MICROFRAMES / periodMicroframes(endpoint);
    const bytes = periodBytes(endpoint);
    if (misfit === undefined || bytes > max) return misfit;
    if (packets * bytes <= max) return undefined;
    return `needs ${packets} packets a frame, ${packets * bytes} bytes in all, and full speed allows ${max}`;
  });
}

function misfitsOf(configuration: Uint8Array, whyNot: (fit: Fit) => string | undefined): Misfit[] {
  const { bConfigurationValue, fits } = toFullSpeed(configuration);
  return fits.flatMap((fit) => {
    const cause = whyNot(fit);
    if (cause === undefined) return [];
    const { bInterfaceNumber, bAlternateSetting } = fit.setting;
    const reason = `${nameOf(fit.endpoint)} of interface ${bInterfaceNumber}, setting ${bAlternateSetting}, ${cause}`;
    return { bConfigurationValue, bInterfaceNumber, bAlternateSetting, offset: fit.endpoint.offset, reason };
  });
}
