/**
 * A model of a hub port (USB 1.1, 11.5 and 11.16.2.6): its states, its transitions and the status in each state. A
 * status has wPortChange in its high 16 bits and wPortStatus in its low 16, so a bit's number is its feature selector.
 */
import { PortFeature, type PortFeatureName } from '../../../../descriptors/hub.js';

const FEATURES = Object.keys(PortFeature) as PortFeatureName[];
type Masks = Record<PortFeatureName, number>;
const Bit = Object.fromEntries(FEATURES.map((name) => [name, 1 << PortFeature[name]])) as Masks;
export const maskOf = (names: readonly PortFeatureName[]): number => names.reduce((bits, name) => bits | Bit[name], 0);
export const namesIn = (mask: number): PortFeatureName[] => FEATURES.filter((name) => mask & Bit[name]);
export const CHANGES = FEATURES.filter((name) => name.startsWith('C_'));
const CHANGE_BITS = maskOf(CHANGES);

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
/** The timed phases, which end by themselves, and the change bit that reports the end of each. */
const ENDS: Partial<Record<Phase, number>> = { resetting: Bit.C_PORT_RESET, resuming: Bit.C_PORT_SUSPEND };

export interface PortState {
  readonly phase: Phase;
  /** The speed of the device that is plugged in, whether or not the port has power. */
  readonly device: 'low' | 'full' | undefined;
  readonly overCurrent: boolean;
  readonly changes: number;
  /** The change bits that may have either value. */
  readonly dontCare: number;
  /** The change bits for which a wrong value is only a warning. */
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

/** The expected status, and the masks of its uncertain bits. The speed bit is defined only on an enabled port. */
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
/** Changes the phase. If that interrupts a reset or resume, the hub may or may not report its completion. */
const enter = (port: PortState, phase: Phase): PortState => ({ ...allow(port, ENDS[port.phase] ?? 0), phase });

// Requests from the host. A request that has no effect returns the same state object, which callers test for.

export const power: PortEvent = (port) => {
  if (port.phase !== 'off') return port;
  // The hub may refuse, or switch the power on and detect the over-current again.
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

/** Either the host or the device can start a resume. */
export const resume: PortEvent = (port) => (port.phase === 'suspended' ? enter(port, 'resuming') : port);

export function acknowledge(change: PortFeatureName): PortEvent {
  return (port) => setChanges(port, Bit[change], 0);
}

/** SET_CONFIGURATION or a reset of the hub. The fixture also ends any over-current then, which the hub may report. */
export const restart: PortEvent = ({ device, overCurrent }) =>
  allow({ ...NEW_PORT, device }, overCurrent ? Bit.C_PORT_OVER_CURRENT : 0);

// Events that do not come from the host.

export const finish: PortEvent = (port) => raise({ ...port, phase: 'enabled' }, ENDS[port.phase] ?? 0);

export function plug(device: 'low' | 'full'): PortEvent {
  return (port) =>
    port.phase === 'off' ? { ...port, device } : raise(enter({ ...port, device }, 'disabled'), Bit.C_PORT_CONNECTION);
}

export const unplug: PortEvent = (port) => {
  const left = { ...port, device: undefined };
  if (port.phase === 'off') return left;
  // C_PORT_ENABLE is meant for port errors, but hosts tolerate it together with a disconnect.
  const noted = isEnabled(port) || isTimed(port) ? tolerate(left, Bit.C_PORT_ENABLE) : left;
  return raise(enter(noted, 'empty'), Bit.C_PORT_CONNECTION);
};

export const babble: PortEvent = (port) =>
  port.phase === 'enabled' ? raise(enter(port, 'disabled'), Bit.C_PORT_ENABLE) : { ...port };

/** Over-current on one port may cut the power of other ports, which then report a change too (11.13.5). */
export const trip: PortEvent = (port) => raise(unpower(port), Bit.C_PORT_OVER_CURRENT);
export const startOverCurrent: PortEvent = (port) => ({ ...trip(port), overCurrent: true });
export const endOverCurrent: PortEvent = (port) => ({ ...raise(port, Bit.C_PORT_OVER_CURRENT), overCurrent: false });

/**
 * The bus resumes. `before` is the port's state when the bus was suspended. The suspended chip cannot see a device come
 * and go. Missing a swap on a disabled port is only a warning, because the host resets a device before using it.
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
