/** The tree of values that the editor shows. It is built from a snapshot, so browsing it never touches the chip. */
import type { DebugProtocol } from '@vscode/debugprotocol';
import { hex } from '../../../common/hex.js';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { describeRequest } from '../../../descriptors/print.js';
import { REGISTERS } from '../../machine/probes/agent/formula.js';
import type { Snapshot } from '../../machine/probes/agent/protocol.js';
import { showValue } from './expression.js';
import { bitsOf, READABLE_REGISTERS, summarise } from './io-bits.js';
import { referenceTo } from './memory.js';
import type { Place, Program } from './program.js';

export const SCOPES = ['Registers', 'Variables', 'I/O registers', 'Last USB request', 'Data stack'] as const;
export type Scope = (typeof SCOPES)[number];

/** The source does not say how long a variable is, so it is shown up to the next one, or this far. */
const MAX_ARRAY_BYTES = 8;
/** A reference encodes the scope, byte of RAM or I/O register that it stands for, so it never goes stale. */
const REFERENCES = { scope: 1, ram: 0x100, io: 0x200 } as const;
const READ_ONLY = { variablesReference: 0, presentationHint: { attributes: ['readOnly'] } };

type Variable = DebugProtocol.Variable;

export function scopes(): DebugProtocol.Scope[] {
  return SCOPES.map((name, index) => ({
    name,
    variablesReference: REFERENCES.scope + index,
    expensive: false,
    ...(name === 'Registers' && { presentationHint: 'registers' }),
  }));
}

export class Variables {
  constructor(
    private readonly program: Program,
    private readonly snapshot: Snapshot,
  ) {}

  /** A variable that can be changed has an `evaluateName`, which says what to change. */
  childrenOf(reference: number): Variable[] {
    if (reference >= REFERENCES.io) return this.bits(reference - REFERENCES.io);
    if (reference >= REFERENCES.ram) return this.elements(reference - REFERENCES.ram);
    const scope: Record<Scope, () => Variable[]> = {
      Registers: () => this.registers(),
      Variables: () => this.named(),
      'I/O registers': () => this.ioRegisters(),
      'Last USB request': () => this.request(),
      'Data stack': () => this.dataStack(),
    };
    return scope[SCOPES[reference - REFERENCES.scope]]?.() ?? [];
  }

  /** A byte of RAM, or an I/O register with its bits. */
  at(name: string, place: Place): Variable {
    const { space, address } = place;
    const value = this.snapshot[space][address];
    const bits = space === 'io' ? bitsOf(address, this.snapshot.io) : [];
    return {
      name,
      value: bits.length > 0 ? `${hex(value)} ${summarise(bits)}`.trimEnd() : showValue(value),
      type: `${space === 'io' ? 'I/O' : 'RAM'} ${hex(address)}`,
      evaluateName: this.program.places.has(name) ? name : `${space === 'io' ? 'io' : ''}[${hex(address)}]`,
      memoryReference: referenceTo(place),
      variablesReference: bits.length > 0 ? REFERENCES.io + address : 0,
    };
  }

  private registers(): Variable[] {
    const { registers, cycle, state } = this.snapshot;
    const shown = {
      PC: `${hex(registers.PC, 4)} ${this.program.nameOf(registers.PC)}`,
      C: `${registers.C}`,
      Z: `${registers.Z}`,
      IE: `${registers.IE}`,
    };
    return [
      ...REGISTERS.map((name) => ({
        name,
        value: name in shown ? shown[name as keyof typeof shown] : showValue(registers[name]),
        evaluateName: name,
        variablesReference: 0,
        ...(name === 'PC' && { memoryReference: hex(registers.PC, 4) }),
      })),
      { name: 'state', value: state, ...READ_ONLY },
      { name: 'cycle', value: `${cycle} (${(cycle / CYCLES_PER_MS).toFixed(3)} ms)`, ...READ_ONLY },
    ];
  }

  private get ramNames(): [string, Place][] {
    return [...this.program.places]
      .filter(([, { space }]) => space === 'ram')
      .sort(([, one], [, other]) => one.address - other.address);
  }

  private lengthAt(address: number): number {
    const next = this.ramNames.find(([, place]) => place.address > address)?.[1].address ?? 0x100;
    return Math.min(next - address, MAX_ARRAY_BYTES);
  }

  private named(): Variable[] {
    return this.ramNames.map(([name, place]) => ({
      ...this.at(name, place),
      variablesReference: this.lengthAt(place.address) > 1 ? REFERENCES.ram + place.address : 0,
    }));
  }

  private elements(start: number): Variable[] {
    return Array.from({ length: this.lengthAt(start) }, (_, index) =>
      this.at(`+${index}`, { space: 'ram', address: start + index }),
    );
  }

  private ioRegisters(): Variable[] {
    return READABLE_REGISTERS.map(({ name, address }) => this.at(name, { space: 'io', address }));
  }

  private bits(address: number): Variable[] {
    return bitsOf(address, this.snapshot.io).map(({ name, position, value, meaning }) => ({
      name,
      value: meaning ? `${value} (${meaning})` : `${value}`,
      type: `bit ${position}`,
      ...READ_ONLY,
    }));
  }

  /** The last setup packet as the SIE received it, whatever the firmware has done with it since. */
  private request(): Variable[] {
    const { setup } = this.snapshot;
    if (!setup) return [];
    return [
      { name: 'request', value: describeRequest(setup), ...READ_ONLY },
      ...Object.entries<number>({ ...setup }).map(([name, value]) => ({ name, value: showValue(value), ...READ_ONLY })),
    ];
  }

  private dataStack(): Variable[] {
    const { registers, dataBase } = this.snapshot;
    return Array.from({ length: (dataBase - registers.DSP) & 0xff }, (_, index) =>
      this.at(`DSP+${index}`, { space: 'ram', address: (registers.DSP + index) & 0xff }),
    );
  }
}
