/** What a user writes to make a device, and what that script can do in return. docs/scripts.md describes both. */
import type { Bytes, DeviceOutline } from '../../../descriptors/build.js';
import type { Setup } from '../../../descriptors/setup.js';
import type { Speed } from '../../../descriptors/transfer.js';

export type Awaitable<T> = T | PromiseLike<T>;

/** Descriptors as they are, in place of an outline. */
export interface RawDescriptors {
  /** The device descriptor and then each whole configuration, as in Linux's `descriptors` file in sysfs. */
  readonly descriptors: Bytes;
  /** By their indexes. */
  readonly strings?: Readonly<Record<number, string>>;
}

export interface ScriptBehaviour {
  /** The default is full. */
  readonly speed?: Speed;

  /** Gets each request that the descriptors do not answer. Return the answer, empty for an OUT, or nothing to stall. */
  onRequest?(setup: Setup, data: Uint8Array): Awaitable<Bytes | null | undefined | void>;
  /**
   * Return what to send, nothing to NAK until the next frame, or 'wait' to NAK until `device.retry`. An isochronous
   * endpoint is asked packet by packet, and takes no promise.
   */
  onIn?(endpoint: number, length: number): Awaitable<Bytes | 'wait' | null | undefined | void>;
  /** Return false to NAK until the next frame, or 'wait' to NAK until `device.retry`. The host waits for a promise. */
  onOut?(endpoint: number, data: Uint8Array): Awaitable<boolean | 'wait' | void>;

  /** The first call. `device` is how the script acts by itself. */
  onStart?(device: DeviceControls): unknown;
  /** The last call: the script is unplugged for good, or another has taken its place. */
  onStop?(): unknown;
  onPower?(on: boolean): unknown;
  onReset?(): unknown;
  onSuspend?(): unknown;
  onResume?(): unknown;
  /** The host has selected the configuration with this value. With 0 the device has none, as after a reset. */
  onConfigured?(configured: boolean, value: number): unknown;
  /** The host has selected a setting of an interface. */
  onSetting?(interfaceNumber: number, alternateSetting: number): unknown;
  onHaltCleared?(endpoint: number): unknown;

  /** What a test or `m8hub ctl device` can have the device do, by name. What each returns goes back as JSON. */
  readonly actions?: Readonly<Record<string, (...parameters: never[]) => unknown>>;
}

export type Script = (DeviceOutline | RawDescriptors) & ScriptBehaviour;

export interface DeviceControls {
  /**
   * Queues data on an IN endpoint, ahead of what `onIn` would give. It ends one read, or several if it is longer.
   * Resolves to true once it is read, and to false if the endpoint is not in use or the data is dropped.
   */
  push(endpoint: number, data: Bytes): Promise<boolean>;
  /** Halts an endpoint once what was pushed on it is read. Its transfers then stall until the host clears the halt. */
  stall(endpoint: number): void;
  /** Drops what was pushed on an endpoint and is not read yet. A reset or a change of setting does that too. */
  discard(endpoint: number): void;
  /** Calls `onIn` and `onOut` again at once, for the transfers that they have NAKed. */
  retry(): void;
  /** Calls back after this long, which on the bench is emulated time. Returns a function that cancels the call. */
  after(ms: number, callback: () => unknown): () => void;
  /** Signals remote wake-up, if the device is suspended and the host has enabled that. Returns whether it did. */
  wake(): boolean;
  /** Leaves the bus, after the answer to the request that is being handled. */
  disconnect(): void;
  /** Leaves the bus likewise, and comes back as the same device or as another. */
  connect(script?: Script): void;
}

export function isPromise<T>(value: Awaitable<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | undefined)?.then === 'function';
}
