/** Injects faults, for testing host drivers. Each acts on the board or the wires, and firmware reacts by itself. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Pin } from '../../../chip/gpio.js';
import { type Line, lineK } from '../../../chip/line.js';
import { UserError } from '../../../common/errors.js';
import type { Machine } from '../machine.js';
import { isTransferFault, type TransferFault } from '../ports/transfer-fault.js';
import { type Port, RESUME_MS } from '../ports/port.js';
import { type Cancel, sleep, start, type Task } from '../task.js';
import type { Lifecycle } from './lifecycle.js';

export type Fault =
  | { readonly kind: 'over-current'; readonly port: number; readonly on: boolean }
  | { readonly kind: 'babble' | 'wake'; readonly port: number }
  | { readonly kind: 'bounce'; readonly port: number; readonly times: number; readonly ms: number }
  | TransferFault
  | { readonly kind: 'pin'; readonly pin: Pin; readonly level: 'low' | 'high' | 'release' }
  | { readonly kind: 'suspend' | 'resume' | 'clear' };

/** Babble lasts for two frames, so that it is sure to cross the end of one. */
const BABBLE_MS = 2;
const WAKEUP_HIDDEN =
  '; without --keep-remote-wakeup the host is not offered remote wake-up, so it suspends no device that needs it';

export class Faults {
  /** By port number, the function that cancels the sequence being driven on the port's lines. */
  private readonly playing = new Map<number, Cancel>();
  private readonly heldPins = new Set<Pin>();

  constructor(
    private readonly machine: Machine,
    private readonly lifecycle: Lifecycle,
    private readonly keepRemoteWakeup: boolean,
  ) {}

  /** Throws if the fault could have no effect. */
  inject(fault: Fault): void {
    const { board, chip, ports } = this.machine;
    if (isTransferFault(fault)) return ports[fault.port - 1].repeater.injector.inject(fault);
    switch (fault.kind) {
      case 'over-current':
        if (board.wiring.overCurrent[fault.port - 1] === 'none') {
          throw new UserError(`the board has no over-current sensor on port ${fault.port}`);
        }
        return board.setOverloaded(fault.port, fault.on);
      case 'babble':
      case 'wake': {
        const port = this.occupied(fault.port);
        const { enabled, suspended } = chip.hub.ports[fault.port - 1];
        const asleep = suspended || chip.power.state === 'suspended';
        if (!enabled) throw new UserError(`port ${fault.port} is not enabled, so the hub would not hear its device`);
        if (asleep && fault.kind === 'babble') {
          throw new UserError(`port ${fault.port} is suspended, so that would wake it`);
        }
        if (!asleep && fault.kind === 'wake') {
          throw new UserError(`port ${fault.port} is not suspended${this.keepRemoteWakeup ? '' : WAKEUP_HIDDEN}`);
        }
        return this.play(port, [[lineK(port.lowSpeed), asleep ? RESUME_MS : BABBLE_MS]]);
      }
      case 'bounce': {
        const steps = Array.from({ length: 2 * fault.times - 1 }, (_, step): Step => [
          step % 2 ? undefined : 'SE0',
          fault.ms,
        ]);
        return this.play(this.occupied(fault.port), steps);
      }
      case 'pin':
        this.heldPins.add(fault.pin);
        return board.hold(fault.pin, ({ low: 0, high: 1, release: undefined } as const)[fault.level]);
      case 'suspend':
      case 'resume':
        return this.lifecycle.setSuspended(fault.kind === 'suspend');
      case 'clear':
        return this.clear();
    }
  }

  /** Ends the transient faults: babble, wake, bounce and suspend. */
  endTransient(): void {
    for (const port of this.machine.ports) this.play(port, []);
    this.lifecycle.setSuspended(false);
  }

  private clear(): void {
    const { board, ports } = this.machine;
    this.endTransient();
    for (const port of ports) {
      port.repeater.injector.clear();
      board.setOverloaded(port.number, false);
    }
    for (const pin of this.heldPins) board.hold(pin, undefined);
  }

  private occupied(number: number): Port {
    const port = this.machine.ports[number - 1];
    if (!port.present) throw new UserError(`port ${number} has no powered device on it`);
    return port;
  }

  private play(port: Port, steps: readonly Step[]): void {
    const { clock } = this.machine.chip;
    function* run(): Task {
      for (const [line, ms] of steps) {
        port.disturb(line);
        yield* sleep(clock, Math.round(ms * CYCLES_PER_MS));
      }
      port.disturb(undefined);
    }
    this.playing.get(port.number)?.();
    this.playing.set(port.number, start(run()));
  }
}

/** The state to which a device drives its lines (undefined is idle), and for how long. */
type Step = readonly [line: Line | undefined, ms: number];
