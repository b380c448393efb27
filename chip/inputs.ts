/**
 * Every way in which the outside acts on a chip. The chip is deterministic, so a second chip that is given the same
 * inputs at the same moments does the same. The debugger relies on that to go back in time, so the parts of a machine
 * must change the chip through this interface and in no other way.
 */
import type { Chip } from './chip.js';
import { applyEdit, type Edit } from './edit.js';
import type { Level, Pin } from './gpio.js';
import type { Line } from './line.js';
import type { Sie } from './sie.js';
import type { Signal } from '../common/signal.js';

/** The host's packets to the chip's own endpoints. */
export type SieInputs = Pick<Sie, 'beginSetup' | 'endSetup' | 'in' | 'endIn' | 'out'>;

export interface ChipInputs extends SieInputs {
  startOfFrame(): void;
  /** The host drives the upstream port's lines. */
  driveUpstream(line: Line): void;
  /** A device drives the lines of a downstream port, which is counted from 0. */
  drivePort(index: number, line: Line): void;
  /** The board holds a pin at a level, or lets go of it. */
  holdPin(pin: Pin, level: Level | undefined): void;
  /** An open-drain output on the board pulls a pin low, or stops doing so. */
  sinkPin(pin: Pin, low: boolean): void;
  powerOn(): void;
  /** A debugger changes a register or memory. */
  edit(edit: Edit): void;
}

export function inputsOf(chip: Chip): ChipInputs {
  const { sie, upstream, hub, gpio, power } = chip;
  return {
    beginSetup: (address, endpoint) => sie.beginSetup(address, endpoint),
    endSetup: (packet) => sie.endSetup(packet),
    in: (address, endpoint) => sie.in(address, endpoint),
    endIn: (acknowledged) => sie.endIn(acknowledged),
    out: (address, endpoint, packet) => sie.out(address, endpoint, packet),
    startOfFrame: () => chip.startOfFrame(),
    driveUpstream: (line) => upstream.drive(line),
    drivePort: (index, line) => hub.drive(index, line),
    holdPin: (pin, level) => gpio.hold(pin, level),
    sinkPin: (pin, low) => gpio.sink(pin, low),
    powerOn: () => power.powerOn(),
    edit: (edit) => applyEdit(chip, edit),
  };
}

/** The signals whose listeners may give an input at once, while the chip is still in the middle of a change. */
export function outputsOf({ anomalies, power, gpio, hub, upstream }: Chip): Pick<Signal<unknown>, 'listen'>[] {
  return [anomalies, power.changed, gpio.changed, hub.changed, upstream.changed, upstream.resetBegan];
}
