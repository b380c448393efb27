/**
 * The core of the library's Bench: an emulated chip, board and host controller that run only during a call, as fast as possible,
 * and deterministically. Tests of firmware and `m8hub check` use it.
 */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Level, Pin } from '../../../chip/gpio.js';
import { lineK } from '../../../chip/line.js';
import { RAM_SIZE } from '../../../chip/ram.js';
import type { Setup } from '../../../descriptors/setup.js';
import {
  type Device,
  ENDED,
  type Peripheral,
  type Result,
  Status,
  submit,
  type Transfer,
} from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { loopback } from '../devices/loopback.js';
import type { Script } from '../devices/script.js';
import type { Wiring } from '../board/board.js';
import type { Diagnostic } from '../diagnostic.js';
import { enumerate, type Identity } from '../enumerate.js';
import { Machine } from '../machine.js';
import type { TransferFault } from '../ports/transfer-fault.js';
import { EMBEDDED_PORT, type Port } from '../ports/port.js';
import { perform, start, type Task, until } from '../task.js';
import * as takes from './arguments.js';
import { refuseExtra } from './arguments.js';
import { FLAG, integer, TEXT, verify } from '../../base/shapes.js';
import { ScriptedPort } from './scripted-port.js';
import { addressOf } from './symbols.js';

const MAX_DIAGNOSTICS = 1000;
export const DEFAULT_TIMEOUT_MS = 500;

export interface TransferOptions {
  /** The port whose device gets the transfer, or 5 for an embedded function. By default it goes to the firmware. */
  readonly port?: number;
  /** After this much emulated time the transfer ends as `Status.TimedOut`. The default is 500. */
  readonly timeoutMs?: number;
}

/** A queued transfer, which makes progress whenever time advances. */
export interface Pending {
  /** Undefined until the transfer has ended. */
  readonly result: Result | undefined;
  unlink(): void;
}

export class Bench {
  /** @internal */
  readonly machine: Machine;
  /** The first 1,000 diagnostics. Each reports a likely bug in the firmware. */
  readonly diagnostics: Diagnostic[] = [];
  /** Likely mistakes in scripts, and what built-in devices warn of. */
  readonly warnings: string[] = [];
  private readonly scripted = new Map<number, ScriptedPort>();
  private running = false;

  /** Powers the chip on. */
  constructor(
    readonly firmware: Firmware,
    wiring: Partial<Wiring> = {},
  ) {
    verify('firmware', takes.FIRMWARE, firmware);
    refuseExtra(arguments, 'new Bench(firmware, wiring)');
    this.machine = new Machine(firmware, verify('wiring', takes.WIRING, wiring));
    this.machine.diagnostics.listen((diagnostic) => {
      if (this.diagnostics.length < MAX_DIAGNOSTICS) this.diagnostics.push(diagnostic);
    });
    for (const { repeater } of this.machine.ports) {
      repeater.injector.finished.listen(({ kind, port }) => {
        if (kind === 'unplug') this.unplug(port);
      });
    }
  }

  /** Emulated time since power-on. */
  get nowMs(): number {
    return this.machine.chip.clock.now / CYCLES_PER_MS;
  }

  advance(ms: number): void {
    refuseExtra(arguments, 'advance(ms)');
    const cycles = Math.round(verify('ms', takes.MILLISECONDS, ms) * CYCLES_PER_MS);
    const { chip } = this.machine;
    this.run(() => chip.runUntil(chip.clock.now + cycles));
  }

  /** Resets the bus, gives the firmware an address and reads its descriptors. Throws an EnumerationError. */
  enumerate(): Identity {
    refuseExtra(arguments, 'enumerate()');
    return this.finish(enumerate(this.machine));
  }

  /** Makes a request on endpoint 0. The bench follows SET_ADDRESS, and resets toggles where a host would. */
  control(setup: Setup, data?: Uint8Array, options?: TransferOptions): Result;
  control(setup: Setup, options: TransferOptions): Result;
  control(setup: Setup, second?: Uint8Array | TransferOptions, third?: TransferOptions): Result {
    refuseExtra(arguments, 'control(setup, data, options)');
    return this.transfer(...takes.verifyControl(setup, second, third));
  }

  /** Advances time until the transfer has ended. */
  transfer(transfer: Transfer, options: TransferOptions = {}): Result {
    refuseExtra(arguments, 'transfer(transfer, options)');
    const whole = verify('transfer', takes.TRANSFER, transfer);
    const { port, timeoutMs = DEFAULT_TIMEOUT_MS } = verify('options', takes.TRANSFER_OPTIONS, options);
    let awaitedPromise = false;
    const watched: Device = {
      submit: (_, done) => {
        const unlink = this.device(port).submit(whole, done);
        // The unlink of a request makes the device forget its promise, so the device is asked first.
        return () => {
          awaitedPromise = this.scripted.get(port ?? 0)?.script.device?.awaitsPromise(whole) ?? false;
          unlink();
        };
      },
    };
    const result = this.finish(perform(this.machine.chip.clock, watched, whole, Math.round(timeoutMs * CYCLES_PER_MS)));
    if (result.status !== Status.TimedOut || !awaitedPromise) return result;
    throw new Error(
      `the script on port ${port} returned a promise, which cannot resolve during a synchronous call; await transferAsync or controlAsync instead`,
    );
  }

  /** Queues a transfer and returns at once. */
  submit(transfer: Transfer, options: Pick<TransferOptions, 'port'> = {}): Pending {
    refuseExtra(arguments, 'submit(transfer, options)');
    const whole = verify('transfer', takes.TRANSFER, transfer);
    const { port } = verify('options', takes.SUBMIT_OPTIONS, options);
    const pending = { result: undefined as Result | undefined, unlink: ENDED };
    pending.unlink = submit(this.device(port), whole, (result) => (pending.result = result));
    return pending;
  }

  /** Holds SE0 for 20 ms, then gives the firmware 10 ms to recover. */
  busReset(): void {
    refuseExtra(arguments, 'busReset()');
    this.finish(this.machine.busReset());
  }

  /** Stops all traffic. The bus wakes again on `resume`, or when the chip signals a remote wake-up. */
  suspend(): void {
    refuseExtra(arguments, 'suspend()');
    this.machine.bus.suspend();
  }

  /** Signals resume for 20 ms, then gives the firmware 10 ms to recover. */
  resume(): void {
    refuseExtra(arguments, 'resume()');
    const { bus } = this.machine;
    bus.resume();
    this.finish(until(bus.changed, () => bus.state === 'active' || bus.state === 'suspended'));
  }

  /** Plugs in an echoing serial port, or a scripted device. A transfer that the script NAKs is retried each frame. */
  plug(port: number, script: Script | 'loopback'): void;
  /** @internal */
  plug(port: number, peripheral: Peripheral): void;
  plug(port: number, device: Script | 'loopback' | Peripheral): void {
    refuseExtra(arguments, 'plug(port, script)');
    const receptacle = this.port(port);
    const given = device === 'loopback' ? loopback() : device;
    if (isPeripheral(given)) {
      this.unplug(port);
      return receptacle.plug(given);
    }
    const scripted = new ScriptedPort(given, receptacle, this.machine, (message) => this.warnings.push(message));
    this.unplug(port);
    this.scripted.set(receptacle.number, scripted);
    scripted.start();
  }

  unplug(port: number): void {
    refuseExtra(arguments, 'unplug(port)');
    const receptacle = this.port(port);
    receptacle.unplug();
    this.scripted.get(receptacle.number)?.stop();
    this.scripted.delete(receptacle.number);
  }

  /** Calls one of the actions of the script on a port, and returns what that returns. */
  act(port: number, action: string, ...parameters: unknown[]): unknown {
    const { number } = this.port(port);
    const script = this.scripted.get(number)?.script;
    if (!script) throw new TypeError(`port: there is no script on port ${number}`);
    return script.act(verify('action', TEXT, action), parameters);
  }

  /** The device on a port drives K for `ms`: a remote wake-up if it is suspended, and babble if it is not. */
  driveK(port: number, ms: number): void {
    refuseExtra(arguments, 'driveK(port, ms)');
    const receptacle = this.port(port);
    verify('ms', takes.MILLISECONDS, ms);
    receptacle.disturb(lineK(receptacle.lowSpeed));
    this.advance(ms);
    receptacle.disturb(undefined);
  }

  setOverCurrent(port: number, active: boolean): void {
    refuseExtra(arguments, 'setOverCurrent(port, active)');
    this.machine.board.setOverloaded(this.port(port).number, verify('active', FLAG, active));
  }

  /** Injects a fault into the transfers of a port's device, until the fault's count runs out or it is cleared. */
  inject(fault: TransferFault): void {
    refuseExtra(arguments, 'inject(fault)');
    const whole = takes.verifyFault(fault);
    this.port(whole.port).repeater.injector.inject(whole);
  }

  /** Ends every fault that `inject` began. */
  clearFaults(): void {
    refuseExtra(arguments, 'clearFaults()');
    for (const { repeater } of this.machine.ports) repeater.injector.clear();
  }

  pin(pin: Pin): Level {
    refuseExtra(arguments, 'pin(pin)');
    return this.machine.chip.gpio.level(verify('pin', takes.PIN, pin));
  }

  /** Holds a pin at a level from outside the chip. `undefined` releases the pin. */
  setPin(pin: Pin, level: Level | undefined): void {
    refuseExtra(arguments, 'setPin(pin, level)');
    this.machine.board.hold(verify('pin', takes.PIN, pin), verify('level', takes.HOLD, level));
  }

  /** A byte of RAM, by address or by the name that the source gave it. */
  ram(where: string | number, offset = 0): number {
    refuseExtra(arguments, 'ram(where, offset)');
    const address = addressOf(this.firmware, where, 'ram');
    verify('offset', integer(-address, RAM_SIZE - 1 - address), offset);
    return this.machine.chip.ram.bytes[address + offset];
  }

  /** An I/O register, by address or name, read without side effects. */
  register(where: string | number): number {
    refuseExtra(arguments, 'register(where)');
    return this.machine.chip.io.peek(addressOf(this.firmware, where, 'io'));
  }

  private port(number: number): Port {
    return this.machine.ports[verify('port', takes.PORT, number) - 1];
  }

  private device(port: number | undefined): Device {
    if (port === undefined) return this.machine.device;
    return port === EMBEDDED_PORT ? this.machine.embedded : this.port(port).repeater;
  }

  private run<T>(work: () => T): T {
    if (this.running) throw new Error("a script's function is called while time runs, so it cannot make time run");
    this.running = true;
    try {
      return work();
    } finally {
      this.running = false;
    }
  }

  private finish<T>(task: Task<T>): T {
    return this.run(() => runToEnd(this.machine.chip, task));
  }
}

function runToEnd<T>(chip: Machine['chip'], task: Task<T>): T {
  let outcome: (() => T) | undefined;
  start(
    (function* (): Task {
      try {
        const value = yield* task;
        outcome = () => value;
      } catch (error) {
        outcome = () => {
          throw error;
        };
      }
    })(),
  );
  // A task can only resume when an alarm fires, so run from one alarm to the next.
  while (!outcome) {
    chip.clock.lookAhead(chip.clock.now + CYCLES_PER_MS);
    chip.runUntil(chip.clock.horizon);
  }
  return outcome();
}

function isPeripheral(device: Script | Peripheral): device is Peripheral {
  return typeof (device as Partial<Peripheral> | undefined)?.submit === 'function';
}
