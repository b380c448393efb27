/**
 * The board around the chip: the ports' power switches and over-current sensors, a pull-up on every other pin, and
 * optionally an EEPROM.
 */
import type { Chip, Silicon } from '../../../chip/chip.js';
import { type Level, type Pin, PINS } from '../../../chip/gpio.js';
import { UserError } from '../../../common/errors.js';
import { Eeprom } from './eeprom.js';

/** A board and its chip. Each list starts at port 1. A pin that is named more than once serves ganged ports. */
export interface Wiring extends Silicon {
  /** The pin that switches each port's power, or 'always'. */
  readonly power: readonly (Pin | 'always')[];
  /** The level that switches power on. */
  readonly powerLevel: Level;
  /** The pin that senses each port's over-current, or 'none'. */
  readonly overCurrent: readonly (Pin | 'none')[];
  /** The level that signals over-current. */
  readonly overCurrentLevel: Level;
  /** Puts a 24C02 on P1.0 and P1.1, which starts with these bytes, at most 256, and FFh after them. */
  readonly eeprom?: Uint8Array;
}

export const DEFAULT_WIRING: Wiring = {
  power: ['P0.0', 'P0.1', 'P0.2', 'P0.3'],
  powerLevel: 0,
  overCurrent: ['P0.4', 'P0.5', 'P0.6', 'P0.7'],
  overCurrentLevel: 0,
};

/** The default board with these changes. Throws if a pin would have two jobs. */
export function wiringOf(changes: Partial<Wiring>): Wiring {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const wiring: Wiring = { ...DEFAULT_WIRING, ...Object.fromEntries(given) };
  const shared = wiring.power.find((pin) => pin !== 'always' && wiring.overCurrent.includes(pin));
  if (shared) throw new UserError(`${shared} both switches power and senses over-current; give each job its own pins`);
  return wiring;
}

export class Board {
  readonly eeprom: Eeprom | undefined;
  /** The ports, by number, that draw too much current. */
  private readonly overloaded = new Set<number>();
  private readonly held = new Map<Pin, Level>();

  constructor(
    private readonly chip: Chip,
    readonly wiring: Wiring,
  ) {
    this.settle();
    this.eeprom = wiring.eeprom && new Eeprom(chip, wiring.eeprom);
  }

  isPowered(port: number): boolean {
    const pin = this.wiring.power[port - 1];
    return pin === 'always' || this.chip.gpio.level(pin) === this.wiring.powerLevel;
  }

  isOverloaded(port: number): boolean {
    return this.overloaded.has(port);
  }

  setOverloaded(port: number, overloaded: boolean): void {
    if (overloaded) this.overloaded.add(port);
    else this.overloaded.delete(port);
    this.settle();
  }

  /** Holds a pin at a level, as a switch would, or gives it back to the board. */
  hold(pin: Pin, level: Level | undefined): void {
    if (level === undefined) this.held.delete(pin);
    else this.held.set(pin, level);
    this.settle();
  }

  private settle(): void {
    for (const pin of PINS) this.chip.inputs.holdPin(pin, this.held.get(pin) ?? this.restingLevel(pin));
  }

  private restingLevel(pin: Pin): Level | undefined {
    const { power, powerLevel, overCurrent, overCurrentLevel } = this.wiring;
    if (overCurrent.includes(pin)) {
      const active = [...this.overloaded].some((port) => overCurrent[port - 1] === pin);
      const inactiveLevel = overCurrentLevel ? 0 : 1;
      return active ? overCurrentLevel : inactiveLevel;
    }
    // An active-high switch must stay off while the chip is in reset, so it has no pull-up.
    return power.includes(pin) && powerLevel === 1 ? undefined : 1;
  }
}
