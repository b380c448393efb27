/** A user's script from its start to its stop. Meanwhile its device may leave the bus, and come back as another. */
import { UserError } from '../../../common/errors.js';
import { quoteAscii } from '../../../common/text.js';
import { DIRECTION_IN } from '../../../descriptors/setup.js';
import { parsed, verify } from '../../base/shapes.js';
import { milliseconds } from '../../base/words.js';
import { type DeviceControls, isPromise, type Script } from '../devices/script.js';
import { ScriptedDevice } from '../devices/scripted.js';
import { DATA, ENDPOINT } from './arguments.js';
import { checkScript, FUNCTION } from './script.js';

const DATA_ENDPOINT = ENDPOINT.refine((address) => address & ~DIRECTION_IN, { error: 'another endpoint than 0' });
const IN_ENDPOINT = DATA_ENDPOINT.refine((address) => address & DIRECTION_IN, { error: 'an IN endpoint, as 0x81' });
/** Node's timers take no longer delay. */
const DELAY = parsed(milliseconds(0, 2 ** 31 - 1));

/** Where a script's device is plugged in. */
export interface ScriptPort {
  /** This device is to be on the port, or none, once the host has the answers of the one before it. */
  replace(device: ScriptedDevice | undefined): void;
  /** The device signals remote wake-up. */
  wake(): void;
  /** Calls back after this long in the port's own time. Returns a function that cancels the call. */
  after(ms: number, callback: () => void): () => void;
  /** One of the script's functions has thrown, or its promise has rejected. */
  failed(error: unknown): void;
  warn(message: string): void;
}

export class RunningScript {
  /** Undefined while it is off the bus. */
  device: ScriptedDevice | undefined;
  private script: Script;
  private stopped = false;
  /** Each cancels a timer of the script. */
  private readonly timers = new Set<() => void>();

  /** Throws a TypeError if the script is not valid. Nothing of it is called before `start`. */
  constructor(
    script: Script,
    private readonly port: ScriptPort,
  ) {
    this.script = this.check(script);
  }

  start(): void {
    this.connect();
    this.call(() => this.script.onStart?.(this.controls));
  }

  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    this.device?.leave();
    this.device = undefined;
    this.end();
  }

  /** Calls one of the script's actions. What that throws goes to the caller, and the script runs on. */
  act(name: string, parameters: readonly unknown[]): unknown {
    const { actions = {} } = this.script;
    if (Object.hasOwn(actions, name)) return actions[name](...(parameters as never[]));
    const names = Object.keys(actions).join(', ');
    throw new UserError(`its device has no action ${quoteAscii(name)}${names && `, only ${names}`}`);
  }

  private readonly controls: DeviceControls = {
    push: (endpoint, data) => {
      const address = verify('endpoint', IN_ENDPOINT, endpoint);
      const copy = new Uint8Array(verify('data', DATA, data));
      return this.device?.push(address, copy) ?? Promise.resolve(false);
    },
    stall: (endpoint) => this.device?.stall(verify('endpoint', DATA_ENDPOINT, endpoint)),
    discard: (endpoint) => this.device?.discard(verify('endpoint', IN_ENDPOINT, endpoint)),
    retry: () => this.device?.retry(),
    after: (ms, callback) => {
      verify('callback', FUNCTION, callback);
      return this.after(verify('ms', DELAY, ms), callback);
    },
    wake: () => {
      const mayWake = this.device?.mayWake ?? false;
      if (mayWake) this.port.wake();
      return mayWake;
    },
    disconnect: () => this.leaveAnd(() => this.port.replace(undefined)),
    connect: (script) => {
      const next = script && this.check(script);
      this.leaveAnd(() => (next ? this.become(next) : this.connect()));
    },
  };

  private check(script: Script): Script {
    return checkScript(script, (message) => this.port.warn(message));
  }

  private connect(): void {
    this.device = new ScriptedDevice(this.script, (error) => this.port.failed(error));
    this.port.replace(this.device);
  }

  private after(ms: number, callback: () => unknown): () => void {
    if (this.stopped) return () => {};
    const cancel = this.port.after(ms, () => {
      this.timers.delete(cancel);
      this.call(callback);
    });
    this.timers.add(cancel);
    return () => {
      if (this.timers.delete(cancel)) cancel();
    };
  }

  private end(): void {
    this.call(() => this.script.onStop?.());
    for (const cancel of this.timers) cancel();
    this.timers.clear();
  }

  private become(script: Script): void {
    this.end();
    this.script = script;
    if (!this.stopped) this.start();
  }

  private leaveAnd(next: () => void): void {
    if (this.stopped) return;
    if (!this.device) return next();
    this.device.leaveSoon(() => {
      this.device = undefined;
      next();
    });
  }

  private call(handler: () => unknown): void {
    try {
      const returned = handler();
      if (isPromise(returned)) returned.then(undefined, (error) => this.port.failed(error));
    } catch (error) {
      this.port.failed(error);
    }
  }
}
