/** The types of `startDaemon` and `startGuest`, which docs/testing.md describes. They need none of Node's types. */
/// <reference lib="esnext.disposable" preserve="true" />
import type { Level, Pin } from '../../../chip/gpio.js';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Wiring } from '../../machine/board/board.js';
import type { Script } from '../../machine/devices/script.js';
import type { TransferFault } from '../../machine/ports/transfer-fault.js';
import type { DaemonStatus } from '../../service/control/status.js';

/** A path, or a `file:` URL. */
type Path = string | { readonly href: string };

/** Each option means what the flag of that name does. Those about a hub apply to the first one. */
export interface DaemonOptions {
  readonly config?: Path;
  readonly firmware?: Path | Firmware;
  readonly define?: string | readonly string[];
  readonly include?: Path | readonly Path[];
  /** As for a `Bench`. It replaces the configuration file's board. */
  readonly board?: Partial<Wiring>;
  /** By port number, a source such as `disk:16M`, or a script that runs in this process. */
  readonly ports?: { readonly [port in 1 | 2 | 3 | 4]?: string | Script };
  /** Sources by name, which `m8hub ctl plug` may then choose. */
  readonly devices?: Readonly<Record<string, string>>;
  readonly capture?: Path;
  readonly trace?: Path;
  readonly record?: Path;
  readonly ringSize?: string | number;
  readonly ringFiles?: number;
  readonly keepRemoteWakeup?: boolean;
  /** Addresses to listen on, besides the free port of loopback. */
  readonly listen?: string | readonly string[];
  readonly allow?: string | readonly string[];
  readonly control?: Path;
  readonly monitor?: string | number | boolean;
  /** Writes the log to standard error. Without this, nothing is printed. */
  readonly logLevel?: 'error' | 'warn' | 'info' | 'debug';
  /** Stops everything this long after the start began. */
  readonly timeoutMs?: number;
}

export interface GuestOptions extends DaemonOptions {
  readonly kernel?: Path;
  /** Folders that the guest may write to. */
  readonly share?: Path | readonly Path[];
  /** With false, the processor is emulated even where KVM may be used. */
  readonly kvm?: boolean;
}

export type Fault =
  | TransferFault
  | { readonly kind: 'over-current'; readonly port: number; readonly on?: boolean }
  | { readonly kind: 'babble' | 'wake'; readonly port: number }
  | { readonly kind: 'bounce'; readonly port: number; readonly times?: number; readonly ms?: number }
  | { readonly kind: 'suspend' | 'resume' | 'clear' };

export interface WaitOptions {
  /** The default is 30 s. With 0, the state is checked once. */
  readonly timeoutMs?: number;
}

/** What `m8hub ctl` can do to one hub. */
export interface LiveHub {
  readonly busid: string;
  /** Without a device, plugs in what the port had last. */
  plug(port: number, device?: string | Script): Promise<void>;
  unplug(port: number): Promise<void>;
  fault(fault: Fault): Promise<void>;
  /** Holds a pin at a level, or releases it. */
  pin(pin: Pin, level: Level | 'low' | 'high' | 'release'): Promise<void>;
  wait(state: 'ready' | 'attached' | 'detached', options?: WaitOptions): Promise<void>;
  wait(state: 'enabled' | 'configured' | 'empty', port: number, options?: WaitOptions): Promise<void>;
  /** Runs other firmware, if it enumerates. The default is the built-in hub. */
  load(firmware?: Path | Firmware): Promise<void>;
  /** Powers the chip off and on. */
  reset(): Promise<void>;
  /** Disconnects the attached host. */
  kick(): Promise<void>;
  /** Types on a keyboard. */
  type(port: number, text: string): Promise<void>;
  /** Calls one of the actions of a port's device, and gives what that returns. */
  act(port: number, action: string, ...parameters: unknown[]): Promise<unknown>;
}

/** A daemon in this process. Its own methods of a `LiveHub` act on its first hub. */
export interface LiveDaemon extends LiveHub {
  /** Where it listens for USB/IP. */
  readonly address: { readonly host: string; readonly port: number };
  /** The path for `m8hub ctl --control`. */
  readonly control: string;
  readonly monitorUrl: string | undefined;
  /** The first 200 warnings and errors of its log, with the chip's diagnostics. Empty if `logLevel` is given. */
  readonly warnings: readonly string[];
  hub(busid: string): LiveHub;
  status(): Promise<DaemonStatus>;
  /** Reads the configuration file, and the files that the options name, again. */
  reload(): Promise<void>;
  /** May be called again. Rejects, once all has stopped, if a script has thrown and no other call has reported that. */
  stop(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

export interface RunOptions {
  /** Standard input, which is otherwise empty. */
  readonly input?: string | Uint8Array;
  /** The default is this process's folder. */
  readonly cwd?: Path;
  /** Variables to add to this process's environment. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** The default is two minutes. */
  readonly timeoutMs?: number;
  /** The bound on standard output, and on standard error. The default is 16 MiB. */
  readonly maxBytes?: number;
}

export interface RunResult {
  /** As a shell reports it: 128 plus the number of a signal that ended the command. */
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

export interface GuestHub extends LiveHub {
  /** Waits as `settle` does, and gives the nodes of a port's device, such as `/dev/sda`. */
  nodes(port: number): Promise<string[]>;
}

/** A daemon whose hubs are attached to a Linux under QEMU. */
export interface LiveGuest extends LiveDaemon, GuestHub {
  hub(busid: string): GuestHub;
  /** Runs a line of `sh`, or a program with its arguments, as root. A status other than 0 does not reject. */
  run(command: string | readonly string[], options?: RunOptions): Promise<RunResult>;
  /** Waits until the guest has each plugged device with its driver and nodes, and no unplugged one. */
  settle(): Promise<void>;
}
