/** The state that the page gets at each poll. docs/control.md explains the fields that it shares with the status. */

export interface LoggedRequest {
  readonly id: number;
  readonly timeMs: number;
  /** 0 for the hub, and 5 for an embedded function. */
  readonly port: number;
  readonly words: string;
  /** The string that was read, or a port's status bits. */
  readonly answer?: string;
  readonly failed: boolean;
}

export interface PortState {
  readonly port: number;
  readonly lane: string;
  readonly powered: boolean;
  readonly connected: boolean;
  readonly enabled: boolean;
  readonly suspended: boolean;
  readonly overCurrent: boolean;
  readonly busLoad: number;
  readonly spoilt: Readonly<Record<string, number>>;
  readonly source: string | null;
  readonly device: string | null;
  readonly plugged: boolean;
  readonly product?: string;
  readonly canReplug: boolean;
}

export interface PinState {
  readonly name: string;
  readonly level: number;
  readonly held: boolean;
  /** What the board uses the pin for, if anything. */
  readonly role?: string;
}

export interface StandingFault {
  readonly words: string;
  /** The fault to send, to end this one. */
  readonly ending: object;
}

export interface HubState {
  readonly busid: string;
  readonly id: string;
  readonly product?: string;
  readonly firmware: string;
  readonly host: string | null;
  readonly chip: string;
  readonly held: boolean;
  readonly bus: string;
  readonly busLoad: number;
  readonly frames: number;
  readonly resets: { readonly watchdog: number };
  readonly pacer: { readonly slipMs: number; readonly latenessMs: { readonly p50: number; readonly p99: number } };
  readonly standing: readonly StandingFault[];
  readonly pins: readonly PinState[];
  readonly ports: readonly PortState[];
  readonly requests: readonly LoggedRequest[];
}

export interface State {
  readonly version: string;
  readonly pid: number;
  readonly busids: readonly string[];
  /** Missing while the hub's machine restarts. */
  readonly hub?: HubState;
}
