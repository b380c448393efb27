/** Says what of a high-speed configuration a full-speed bus cannot carry, and rewrites one for it (USB 2.0, 9.6.6). */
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

const LARGEST_HIGH_SPEED_PACKET = 1024;
const LARGEST_EXPONENT = 16;
/** What Linux takes for an interval that makes no sense. */
const DEFAULT_PERIOD_MICROFRAMES = 64;
const LONGEST_INTERVAL_FRAMES = 255;
/** At 44.1 kHz, the lowest rate that audio interfaces commonly have. */
const CD_SAMPLES_PER_FRAME = 45;

/** An endpoint that needs more than a full-speed bus has, by the setting that it is in. */
export interface Misfit {
  readonly bConfigurationValue: number;
  readonly bInterfaceNumber: number;
  readonly bAlternateSetting: number;
  /** Where the endpoint's descriptor is in its configuration. */
  readonly offset: number;
  readonly reason: string;
}

/** How one endpoint goes on a full-speed bus. */
export interface Fit {
  readonly endpoint: EndpointDescriptor;
  readonly setting: InterfaceDescriptor;
  /** What the host is told. */
  readonly wMaxPacketSize: number;
  readonly bInterval: number;
  /** For audio whose packets of one frame go as one: the bytes of a sample of all channels. */
  readonly sampleFrameBytes?: number;
  /** Why it does not go at all. */
  readonly misfit?: string;
}

export interface Adapted {
  readonly bConfigurationValue: number;
  readonly bytes: Uint8Array;
  readonly fits: readonly Fit[];
}

export function nameOf({ type, bEndpointAddress }: EndpointDescriptor): string {
  return `${type} endpoint 0x${bEndpointAddress.toString(16).padStart(2, '0')}`;
}

export function packetSizeOf({ wMaxPacketSize }: EndpointDescriptor): number {
  return Math.min(wMaxPacketSize & 0x7ff, LARGEST_HIGH_SPEED_PACKET);
}

/** Bits 12:11 of `wMaxPacketSize` add packets to each period. */
export function periodBytes(endpoint: EndpointDescriptor): number {
  return packetSizeOf(endpoint) * (1 + ((endpoint.wMaxPacketSize >> 11) & 3));
}

/** Some devices give an interrupt endpoint's interval in frames. Like Linux, take one so if it is no exponent. */
export function periodMicroframes({ type, bInterval }: EndpointDescriptor): number {
  if (bInterval >= 1 && bInterval <= LARGEST_EXPONENT) return 2 ** (bInterval - 1);
  if (type !== 'interrupt' || bInterval === 0) return DEFAULT_PERIOD_MICROFRAMES;
  return 2 ** Math.floor(Math.log2(bInterval * MICROFRAMES));
}

/** An endpoint whose data now takes several packets is polled as much more often, as far as frames allow. */
function interruptFrames(endpoint: EndpointDescriptor): number {
  const packets = Math.ceil(periodBytes(endpoint) / MAX_FULL_SPEED_PACKET.interrupt) || 1;
  const frames = Math.floor(periodMicroframes(endpoint) / MICROFRAMES / packets);
  return Math.min(Math.max(frames, 1), LONGEST_INTERVAL_FRAMES);
}

/** A full-speed bus has one packet a frame. Several can be joined only where their bounds mean nothing. */
function fitIsochronous(configuration: Uint8Array, setting: InterfaceDescriptor, endpoint: EndpointDescriptor): Fit {
  const most = MAX_FULL_SPEED_PACKET.isochronous;
  const bytes = periodBytes(endpoint);
  const packets = MICROFRAMES / periodMicroframes(endpoint);
  const bInterval = Math.max(1, 1 - Math.log2(packets));
  const fit = { endpoint, setting, wMaxPacketSize: Math.min(bytes, most), bInterval };
  // Each feedback value replaces the last, so one a frame will do.
  if (bytes <= most && (packets <= 1 || bytes === 0 || isFeedback(setting, endpoint))) return fit;
  const sample = packets >= 1 ? sampleFrameBytes(configuration, setting) : undefined;
  if (sample && sample <= bytes) return fitAudio(fit, packets * Math.floor(bytes / sample), sample);
  if (bytes > most) return { ...fit, misfit: `moves ${bytes} bytes at a time, and full speed allows ${most}` };
  return { ...fit, misfit: `needs ${packets} packets a frame, and full speed allows one` };
}

/** An audio endpoint has room for its highest rate, and its lower ones may fit where that does not. */
function fitAudio(fit: Fit, samplesPerFrame: number, sampleFrameBytes: number): Fit {
  const most = MAX_FULL_SPEED_PACKET.isochronous;
  const samples = Math.min(samplesPerFrame, Math.floor(most / sampleFrameBytes));
  const needed = Math.min(samplesPerFrame, CD_SAMPLES_PER_FRAME);
  if (samples >= needed) return { ...fit, wMaxPacketSize: samples * sampleFrameBytes, sampleFrameBytes };
  return { ...fit, misfit: `needs ${needed * sampleFrameBytes} bytes a frame, and full speed allows ${most}` };
}

function fitOf(configuration: Uint8Array, setting: InterfaceDescriptor, endpoint: EndpointDescriptor): Fit {
  const { type } = endpoint;
  if (type === 'isochronous') return fitIsochronous(configuration, setting, endpoint);
  const wMaxPacketSize = Math.min(packetSizeOf(endpoint), MAX_FULL_SPEED_PACKET[type]);
  return { endpoint, setting, wMaxPacketSize, bInterval: type === 'interrupt' ? interruptFrames(endpoint) : 0 };
}

/** Only endpoints' packet sizes and intervals change. */
export function toFullSpeed(original: Uint8Array): Adapted {
  const { bConfigurationValue, interfaces } = parseConfiguration(original);
  const fits = interfaces.flatMap((setting) => setting.endpoints.map((one) => fitOf(original, setting, one)));
  const bytes = Uint8Array.from(original);
  for (const { endpoint, wMaxPacketSize, bInterval } of fits) {
    bytes.set([wMaxPacketSize & 0xff, wMaxPacketSize >> 8, bInterval], endpoint.offset + 4);
  }
  return { bConfigurationValue, bytes, fits };
}

/** What cannot be carried of a device that is rewritten for full speed. */
export function fullSpeedMisfits(configuration: Uint8Array): Misfit[] {
  return misfitsOf(configuration, ({ misfit }) => misfit);
}

/** What cannot be carried of a device that keeps its own descriptors, and so may have several packets in a frame. */
export function highSpeedMisfits(configuration: Uint8Array): Misfit[] {
  const most = MAX_FULL_SPEED_PACKET.isochronous;
  return misfitsOf(configuration, ({ endpoint, misfit }) => {
    const packets = MICROFRAMES / periodMicroframes(endpoint);
    const bytes = periodBytes(endpoint);
    if (misfit === undefined || bytes > most) return misfit;
    if (packets * bytes <= most) return undefined;
    return `needs ${packets} packets a frame, ${packets * bytes} bytes in all, and full speed allows ${most}`;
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
