/** The hub class: its requests, features and status bits (USB 1.1, 11.15 and 11.16). */
import { DescriptorType, DIRECTION_IN, isRequest, Kind, Recipient, Request, request, type Setup } from './setup.js';

export const HUB_CLASS = 9;

/** Table 11-12. */
export const HubFeature = { C_HUB_LOCAL_POWER: 0, C_HUB_OVER_CURRENT: 1 } as const;
export const PortFeature = {
  PORT_CONNECTION: 0,
  PORT_ENABLE: 1,
  PORT_SUSPEND: 2,
  PORT_OVER_CURRENT: 3,
  PORT_RESET: 4,
  PORT_POWER: 8,
  PORT_LOW_SPEED: 9,
  C_PORT_CONNECTION: 16,
  C_PORT_ENABLE: 17,
  C_PORT_SUSPEND: 18,
  C_PORT_OVER_CURRENT: 19,
  C_PORT_RESET: 20,
} as const;

export type PortFeatureName = keyof typeof PortFeature;

const TO_PORT = Kind.Class | Recipient.Other;

export function getHubDescriptor(length: number): Setup {
  return request(DIRECTION_IN | Kind.Class, Request.GET_DESCRIPTOR, DescriptorType.HUB << 8, 0, length);
}

export function getPortStatus(port: number): Setup {
  return request(DIRECTION_IN | TO_PORT, Request.GET_STATUS, 0, port, 4);
}

export function setPortFeature(port: number, feature: number): Setup {
  return request(TO_PORT, Request.SET_FEATURE, feature, port);
}

export function clearPortFeature(port: number, feature: number): Setup {
  return request(TO_PORT, Request.CLEAR_FEATURE, feature, port);
}

export function isGetPortStatus(setup: Setup | undefined): setup is Setup {
  return isRequest(setup, DIRECTION_IN | TO_PORT, Request.GET_STATUS);
}

/** Whether this is SetPortFeature(PORT_RESET). A USB/IP exporter treats it as a command to reset the device. */
export function isPortReset(setup: Setup | undefined): boolean {
  return isRequest(setup, TO_PORT, Request.SET_FEATURE) && setup?.wValue === PortFeature.PORT_RESET;
}

/** Names the bits that are set in a reply to GetPortStatus. A bit's number equals its feature selector. */
export function parsePortStatus(reply: Uint8Array): PortFeatureName[] {
  const names = Object.keys(PortFeature) as PortFeatureName[];
  return names.filter((name) => (reply[PortFeature[name] >> 3] >> (PortFeature[name] & 7)) & 1);
}
