/**
 * What USB 1.1 says of a hub's port (11.5 and 11.16.2.6): its states, what moves it between them, and what its status
 * then is. A status is wPortChange above wPortStatus, so that each bit's number is that of its feature.
 */
import { PortFeature, type PortFeatureName } from '../../../../descriptors/hub.js';

export const FEATURES = Object.keys(PortFeature) as PortFeatureName[];
export const Bit = Object.fromEntries(FEATURES.map((name) => [name, 1 << PortFeature[name]])) as Record<
  PortFeatureName,
  number
>;
export type Change = Extract<PortFeatureName, `C_${string}`>;
export const CHANGES = FEATURES.filter((name): name is Change => name.startsWith('C_'));
const CHANGE_BITS = CHANGES.reduce((bits, name) => bits | Bit[name], 0);

const STATUS_OF_PHASE = {
  off: 0,
  empty: Bit.PORT_POWER,
  disabled: Bit.PORT_POWER | Bit.PORT_CONNECTION,
  resetting: Bit.PORT_POWER | Bit.PORT_CONNECTION | Bit.PORT_RESET,
  enabled: Bit.PORT_POWER | Bit.PORT_CONNECTION | Bit.PORT_ENABLE,
  suspended: Bit.PORT_POWER | Bit.PORT_CONNECTION | Bit.PORT_ENABLE | Bit.PORT_SUSPEND,
  resuming: Bit.PORT_POWER | Bit.PORT_CONNECTION | Bit.PORT_ENABLE | Bit.PORT_SUSPEND,
};
export type Phase = keyof typeof STATUS_OF_PHASE;
/** The phases that end by themselves, and the change that says so. */
const ENDS: Partial<Record<Phase, number>> = { resetting: Bit.C_PORT_RESET, resuming: Bit.C_PORT_SUSPEND };

export interface PortState {
  readonly phase: Phase;
  /** What is plugged in, with or without power. */
  readonly device: 'low' | 'full' | undefined;
  readonly overCurrent: boolean;
  readonly changes: number;
  /** The change bits that may be either. */
  readonly dontCare: number;
  /** Those that draw only a warning if they are wrong. */
  readonly warnOnly: number;
}

export type PortEvent = (port: PortState) => PortState;

export const NEW_PORT: PortState = {
  phase: 'off',
  device: undefined,
  overCurrent: false,
  changes: 0,
  dontCare: 0,
  warnOnly: 0,
};

export const isTimed = ({ phase }: PortState): boolean => phase in ENDS;
export const isConnected = ({ phase }: PortState): boolean => (STATUS_OF_PHASE[phase] & Bit.PORT_CONNECTION) !== 0;
export const isEnabled = ({ phase }: PortState): boolean => (STATUS_OF_PHASE[phase] & Bit.PORT_ENABLE) !== 0;
export const mayHaveChange = (port: PortState): boolean =>
  (port.changes | port.dontCare | port.warnOnly) !== 0 || isTimed(port);

/** The status, and which of its bits are open or lax. The speed means something only while the port is enabled. */
export function statusOf(port: PortState): { bits: number; dontCare: number; warnOnly: number } {
  const speed = isEnabled(port) && port.device === 'low' ? Bit.PORT_LOW_SPEED : 0;
  return {
    bits: STATUS_OF_PHASE[port.phase] | speed | (port.overCurrent ? Bit.PORT_OVER_CURRENT : 0) | port.changes,
    dontCare: port.dontCare | (isConnected(port) && !isEnabled(port) ? Bit.PORT_LOW_SPEED : 0),
    warnOnly: port.warnOnly | (isConnected(port) ? 0 : Bit.PORT_LOW_SPEED),
  };
}

function setChanges(port: PortState, bits: number, values: number): PortState {
  return {
    ...port,
    changes: (port.changes & ~bits) | values,
    dontCare: port.dontCare & ~bits,
    warnOnly: port.warnOnly & ~bits,
  };
}

const raise = (port: PortState, bits: number): PortState => setChanges(port, bits, bits);
const allow = (port: PortState, bits: number): PortState => ({
  ...port,
  dontCare: port.dontCare | (bits & ~port.changes),
});
const tolerate = (port: PortState, bits: number): PortState => ({
  ...port,
  warnOnly: port.warnOnly | (bits & ~port.changes),
});
/** A reset or a resume that is cut short may or may not count as over. */
const enter = (port: PortState, phase: Phase): PortState => ({ ...allow(port, ENDS[port.phase] ?? 0), phase });

// What the host asks for. An event that means nothing in a state gives that very state back.

export const power: PortEvent = (port) => {
  if (port.phase !== 'off') return port;
  // The hub may refuse, or try and trip again.
  if (port.overCurrent) return allow(port, Bit.C_PORT_OVER_CURRENT);
  return port.device ? raise(enter(port, 'disabled'), Bit.C_PORT_CONNECTION) : enter(port, 'empty');
};

export const unpower: PortEvent = (port) =>
  port.phase === 'off' ? port : setChanges(enter(port, 'off'), CHANGE_BITS & ~Bit.C_PORT_OVER_CURRENT, 0);

export const reset: PortEvent = (port) => {
  if (port.phase === 'empty') return tolerate(port, Bit.C_PORT_RESET);
  return port.phase === 'off' || port.phase === 'resetting' ? port : enter(port, 'resetting');
};

export const disable: PortEvent = (port) =>
  isConnected(port) && port.phase !== 'disabled' ? enter(port, 'disabled') : port;

export const suspend: PortEvent = (port) => (port.phase === 'enabled' ? enter(port, 'suspended') : port);

/** By the host or by the device. */
export const resume: PortEvent = (port) => (port.phase === 'suspended' ? enter(port, 'resuming') : port);

export function acknowledge(change: Change): PortEvent {
  return (port) => setChanges(port, Bit[change], 0);
}

/** SET_CONFIGURATION or a reset of the hub. Any over-current ends with it, which the hub may report. */
export const restart: PortEvent = ({ device, overCurrent }) =>
  allow({ ...NEW_PORT, device }, overCurrent ? Bit.C_PORT_OVER_CURRENT : 0);

// What happens by itself

export const finish: PortEvent = (port) => raise({ ...port, phase: 'enabled' }, ENDS[port.phase] ?? 0);

export function plug(device: 'low' | 'full'): PortEvent {
  return (port) =>
    port.phase === 'off' ? { ...port, device } : raise(enter({ ...port, device }, 'disabled'), Bit.C_PORT_CONNECTION);
}

export const unplug: PortEvent = (port) => {
  const left = { ...port, device: undefined };
  if (port.phase === 'off') return left;
  // C_PORT_ENABLE is for errors, but hosts take it along with a disconnect.
  const noted = isEnabled(port) || isTimed(port) ? tolerate(left, Bit.C_PORT_ENABLE) : left;
  return raise(enter(noted, 'empty'), Bit.C_PORT_CONNECTION);
};

export const babble: PortEvent = (port) =>
  port.phase === 'enabled' ? raise(enter(port, 'disabled'), Bit.C_PORT_ENABLE) : { ...port };

/** Over-current on one port may take the power of others, which then say so (11.13.5). */
export const trip: PortEvent = (port) => raise(unpower(port), Bit.C_PORT_OVER_CURRENT);
export const startOverCurrent: PortEvent = (port) => ({ ...trip(port), overCurrent: true });
export const endOverCurrent: PortEvent = (port) => ({ ...raise(port, Bit.C_PORT_OVER_CURRENT), overCurrent: false });

/**
 * The bus wakes, and the port was so `before` it slept. This chip cannot see a device come and go while it sleeps. To
 * miss a swap on a disabled port does little harm, since the host resets whatever is there before it uses it.
 */
export function finishBusResume(before: PortState): PortEvent {
  return (port) => {
    const isNewChange = port.changes & ~before.changes & Bit.C_PORT_CONNECTION;
    if (!isNewChange || port.phase !== before.phase) return port;
    const grade = port.phase === 'empty' ? 'dontCare' : 'warnOnly';
    return { ...port, [grade]: port[grade] | Bit.C_PORT_CONNECTION };
  };
}

/** The host has read this status. A change bit that it saw set must now stay set. */
export function learn(status: number): PortEvent {
  return (port) => setChanges(port, (status | port.changes) & CHANGE_BITS, status & CHANGE_BITS);
}
