/** Changes of the wires as a value change dump (IEEE 1364), for GTKWave and PulseView. */
import { CYCLES_PER_US } from '../../../chip/clock.js';
import { delayOf, levelOf, type WireChunk, wireOf, WIRES } from '../../machine/probes/wires.js';
import { type Gap, isGap } from '../../runtime/taps.js';
import type { Format } from './format.js';

/** The coarsest scale that VCD offers in which no two cycles share a time. */
const TIMESCALE = '10 ns';
const TICKS_PER_US = 100;
/** Letters and digits, since simple readers take a `#` for a time and a `$` for a keyword. */
const CODES = WIRES.map((_, wire) => `w${wire.toString(36)}`);
/** By wire, and then by level. */
const LINES = CODES.map((code) => [`0${code}\n`, `1${code}\n`]);

export class Vcd implements Format<WireChunk | Gap> {
  static readonly signature = /^\$version m8hub /;
  readonly signature = Vcd.signature;
  readonly activity = 'tracing';
  readonly unit = 'changes';
  /** Each wire's level as last written. */
  private levels: number[] = [];
  private lastTick = -1;
  private off = false;

  constructor(
    private readonly busid: string,
    private readonly application: string,
  ) {}

  header(comment?: string): Uint8Array {
    this.levels = [];
    this.lastTick = -1;
    this.off = false;
    const scopes = [...new Set(WIRES.map(({ scope }) => scope))].flatMap((scope) => [
      `$scope module ${scope} $end`,
      ...WIRES.flatMap((wire, index) => (wire.scope === scope ? `$var wire 1 ${CODES[index]} ${wire.name} $end` : [])),
      '$upscope $end',
    ]);
    const about = [`$version ${this.application} $end`, `$comment hub ${this.busid} $end`];
    if (comment) about.push(`$comment ${comment} $end`);
    return Buffer.from([...about, `$timescale ${TIMESCALE} $end`, ...scopes, '$enddefinitions $end\n'].join('\n'));
  }

  encode(event: WireChunk | Gap): Uint8Array {
    return Buffer.from(isGap(event) ? this.gap(event) : this.catchUp(event) + this.changes(event), 'latin1');
  }

  /** `$dumpoff` is the standard's way to say that nothing is known, until `$dumpon`. */
  private gap({ cycle, lost }: Gap): string {
    const unknown = this.off
      ? ''
      : `${this.timestamp(cycle)}$dumpoff\n${CODES.map((code) => `x${code}\n`).join('')}$end\n`;
    this.levels = [];
    this.off = true;
    return `${unknown}$comment ${lost} changes were lost here $end\n`;
  }

  /** Writes the wires whose level at the start of the chunk differs from the level last written. */
  private catchUp({ cycle, levels }: WireChunk): string {
    let text = '';
    for (let wire = 0; wire < WIRES.length; wire++) {
      const level = Number(levels[wire]);
      if (this.levels[wire] !== level) text += this.setLevel(wire, level);
    }
    if (this.off) text = `$dumpon\n${text}$end\n`;
    this.off = false;
    return text && this.timestamp(cycle) + text;
  }

  private changes({ cycle, changes }: WireChunk): string {
    let text = '';
    for (const change of changes) {
      const wire = wireOf(change);
      text += this.timestamp(cycle + delayOf(change)) + this.setLevel(wire, levelOf(change));
    }
    return text;
  }

  private setLevel(wire: number, level: number): string {
    this.levels[wire] = level;
    return LINES[wire][level];
  }

  private timestamp(cycle: number): string {
    const tick = Math.round((cycle * TICKS_PER_US) / CYCLES_PER_US);
    if (tick <= this.lastTick) return '';
    this.lastTick = tick;
    return `#${tick}\n`;
  }
}
