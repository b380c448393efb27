/** Reads the packet format of an audio stream from the descriptors of Audio Class 1 or 2. */
import type { EndpointDescriptor, InterfaceDescriptor } from './parse.js';
import { DescriptorType, DIRECTION_IN } from './setup.js';

const AUDIO = 1;
const STREAMING = 2;
const VERSION_2 = 0x20;
const CS_INTERFACE = 0x24;
const Subtype = { AS_GENERAL: 1, FORMAT_TYPE: 2 } as const;
/** Type I is a plain sequence of samples, in which packet boundaries have no meaning. */
const FORMAT_TYPE_I = 1;
const FEEDBACK_BYTES = 4;

function isStream({ bInterfaceClass, bInterfaceSubClass }: InterfaceDescriptor): boolean {
  return bInterfaceClass === AUDIO && bInterfaceSubClass === STREAMING;
}

/** Whether this is a feedback endpoint, which reports the rate at which the host should send (USB 2.0, 5.12.4.2). */
export function isFeedback(setting: InterfaceDescriptor, endpoint: EndpointDescriptor): boolean {
  const isIn = ({ bEndpointAddress }: EndpointDescriptor): boolean => (bEndpointAddress & DIRECTION_IN) !== 0;
  const small = endpoint.wMaxPacketSize <= FEEDBACK_BYTES;
  return isStream(setting) && isIn(endpoint) && (small || !setting.endpoints.every(isIn));
}

/** The size of one sample for all channels together, or undefined if the setting is not a Type I stream. */
export function sampleFrameBytes(configuration: Uint8Array, setting: InterfaceDescriptor): number | undefined {
  if (!isStream(setting)) return undefined;
  // A setting's class descriptors lie between its interface descriptor and its first endpoint descriptor.
  const parts = new Map<number, Uint8Array>();
  for (let at = 0; at < setting.endpoints[0].offset; at += configuration[at]) {
    const part = configuration.subarray(at, at + configuration[at]);
    if (part[1] === DescriptorType.INTERFACE) parts.clear();
    if (part[1] === CS_INTERFACE) parts.set(part[2], part);
  }
  const [general, format] = [parts.get(Subtype.AS_GENERAL), parts.get(Subtype.FORMAT_TYPE)];
  if (!general || format?.[3] !== FORMAT_TYPE_I) return undefined;
  const [bNrChannels, bSubslotSize] =
    setting.bInterfaceProtocol === VERSION_2 ? [general[10], format[4]] : [format[4], format[5]];
  return bNrChannels * bSubslotSize || undefined;
}
