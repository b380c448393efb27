/** Plays a machine a tape's length at a time, and either makes that tape or passes over it at full speed. */
import type { Chip } from '../../../chip/chip.js';
import { Io } from '../../../chip/io.js';
import { BY_OPCODE, PROM_SIZE } from '../../../chip/opcodes.js';
import { RAM_SIZE } from '../../../chip/ram.js';
import { stepInPage } from '../../../firmware/addressing.js';
import { CallStack } from '../probes/agent/call-stack.js';
import type { Player } from './player.js';
import { At, Flag, type Happening, lastCycleOf, POWER_STATES, type Tape, TAPE_CYCLES } from './tape.js';

const WORD_BYTES = 4;
const DOES_IO = Array.from(BY_OPCODE, (instruction) => instruction?.mnemonic.startsWith('IO') ?? false);
const IOWR = BY_OPCODE.findIndex((instruction) => instruction?.mnemonic === 'IOWR');
const REGISTERS = Object.values(Io);
/** The registers that change with no I/O instruction and no alarm. */
const RESTLESS = [Io.TIMER_LOW, Io.PROCESSOR_STATUS];

export class Taper {
  /** That of the next tape. */
  index = 0;
  private readonly chip: Chip;
  private readonly ram: Int32Array;
  /** The chip as it is, but for its RAM; and as the last row has it. */
  private readonly state = new Uint8Array(At.END);
  private readonly stateWords = new Int32Array(this.state.buffer);
  private readonly taped = new Int32Array(At.END / WORD_BYTES);
  private readonly calls: CallStack;
  private readonly rows = { cycles: [] as number[], ends: [] as number[], count: 0 };
  private readonly changes = { words: [] as number[], bits: [] as number[], count: 0 };
  private happenings: Map<number, Happening> | undefined;
  /** Up to this cycle only the CPU acts, and its last step has left the other registers alone. */
  private calmUntil = -1;

  constructor(readonly player: Player) {
    const { chip, diagnostics } = player.exported.machine;
    this.chip = chip;
    this.ram = new Int32Array(chip.ram.bytes.buffer);
    this.calls = new CallStack(chip, this.state.subarray(At.INTERRUPTS, At.INTERRUPTS + RAM_SIZE));
    for (let address = 0; address < 0x100; address++) this.state[At.IO + address] = chip.io.peek(address);
    diagnostics.listen((diagnostic) => this.note({ kind: 'diagnostic', diagnostic }));
    chip.power.changed.listen(() => this.note({ kind: 'power' }));
    chip.sie.setups.listen(({ interrupt, data }) => {
      this.state[At.HAS_SETUP] = 1;
      this.state.set(data.subarray(0, At.END - At.SETUP), At.SETUP);
      this.note({ kind: 'setup', interrupt, data, enabled: chip.interrupts.isEnabled(interrupt) });
    });
    chip.interrupts.taken.listen((source) => {
      if (!this.happenings) return;
      this.calls.beforeInterrupt(source);
      this.note({ kind: 'interrupt', source });
    });
  }

  skip(): void {
    // With no calls followed, what is known of the frames would go stale.
    this.state.fill(0, At.INTERRUPTS, At.INTERRUPTS + RAM_SIZE);
    this.player.runUntil(lastCycleOf(this.index++));
  }

  make(): Tape {
    const { chip, player, index, rows, changes } = this;
    const first = new Uint8Array(this.taped.slice().buffer);
    const happenings = (this.happenings = new Map());
    rows.count = changes.count = 0;
    this.calmUntil = -1;
    if (index === 0) this.addRow(false);
    chip.probe = this.probe;
    player.runUntil(lastCycleOf(index));
    chip.probe = this.happenings = undefined;
    if (!chip.cpu.running || player.ended || rows.count === 0) this.addRow(false);
    this.index++;
    const [cycles, ends] = [rows.cycles, rows.ends].map((all) => new Int32Array(all.slice(0, rows.count)));
    const words = new Uint8Array(changes.words.slice(0, changes.count));
    return {
      index,
      first,
      cycles,
      ends,
      words,
      bits: new Int32Array(changes.bits.slice(0, changes.count)),
      happenings,
    };
  }

  private readonly probe = (): boolean => {
    const { cpu, clock } = this.chip;
    this.addRow(true);
    const pc = cpu.pc % PROM_SIZE;
    const opcode = cpu.prom[pc];
    const feeds = opcode === IOWR && cpu.prom[stepInPage(pc, 1)] === Io.WATCHDOG_CLEAR;
    this.calmUntil = DOES_IO[opcode] && !feeds ? -1 : clock.horizon;
    if (cpu.interruptIsNext) return false;
    this.calls.beforeInstruction();
    this.compare(At.INTERRUPTS + cpu.psp);
    return false;
  };

  private note(happening: Happening): void {
    if (!this.happenings) return;
    this.happenings.set(this.rows.count, happening);
    this.addRow(false);
  }

  private addRow(isStep: boolean): void {
    const { state, ram, taped, rows } = this;
    const { cpu, io, clock, power, stacks } = this.chip;
    for (let word = 0; word < ram.length; word++) if (ram[word] !== taped[word]) this.change(word, ram[word]);
    state[At.A] = cpu.a;
    state[At.X] = cpu.x;
    state[At.PSP] = cpu.psp;
    state[At.DSP] = cpu.dsp;
    state[At.PC_LOW] = cpu.pc;
    state[At.PC_HIGH] = cpu.pc >> 8;
    state[At.FLAGS] =
      (cpu.carry ? Flag.CARRY : 0) |
      (cpu.zero ? Flag.ZERO : 0) |
      (cpu.interruptsEnabled ? Flag.INTERRUPTS_ENABLED : 0) |
      (cpu.interruptIsNext ? Flag.INTERRUPT_IS_NEXT : 0) |
      (isStep ? Flag.STEP : 0);
    state[At.PROGRAM_BASE] = stacks.programBase;
    state[At.DATA_BASE] = stacks.dataBase;
    if (isStep && clock.now <= this.calmUntil) {
      for (const address of RESTLESS) {
        state[At.IO + address] = io.peek(address);
        this.compare(At.IO + address);
      }
      for (let at = At.A; at < At.SETUP; at += WORD_BYTES) this.compare(at);
    } else {
      state[At.POWER] = POWER_STATES.indexOf(power.state);
      for (const address of REGISTERS) state[At.IO + address] = io.peek(address);
      for (let at = At.IO; at < At.END; at += WORD_BYTES) this.compare(at);
      this.calmUntil = -1;
    }
    rows.cycles[rows.count] = (clock.now - this.index * TAPE_CYCLES) | 0;
    rows.ends[rows.count++] = this.changes.count;
  }

  /** Notes any change in the word that has this byte of the state. */
  private compare(at: number): void {
    const word = at >> 2;
    if (this.stateWords[word] !== this.taped[word]) this.change(word, this.stateWords[word]);
  }

  private change(word: number, value: number): void {
    const { changes, taped } = this;
    changes.words[changes.count] = word;
    changes.bits[changes.count++] = value ^ taped[word];
    taped[word] = value;
  }
}
