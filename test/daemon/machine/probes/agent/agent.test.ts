import { expect } from 'chai';
import fc from 'fast-check';
import { Chip } from '../../../../../chip/chip.js';
import { compile } from '../../../../../daemon/workbench/debugger/expression.js';
import { Program } from '../../../../../daemon/workbench/debugger/program.js';
import { Location, locationOf, OPERANDS } from '../../../../../daemon/machine/probes/operands.js';
import { Agent } from '../../../../../daemon/machine/probes/agent/agent.js';
import { evaluate } from '../../../../../daemon/machine/probes/agent/formula.js';
import { UserError } from '../../../../../common/errors.js';
import { enumerate } from '../../../../../daemon/machine/enumerate.js';
import { Machine } from '../../../../../daemon/machine/machine.js';
import { start } from '../../../../../daemon/machine/task.js';
import { HUB } from '../../../../support/devices.js';

const ENUMERATED_CYCLES = 170 * 12_000;

function enumerating() {
  const machine = new Machine(HUB);
  const run = { machine, chip: machine.chip, traffic: [], stops: [] };
  machine.bus.traffic.events.listen(({ cycle, result }) => run.traffic.push([cycle, result]));
  start(enumerate(machine));
  return run;
}

function debugged(breakpoints) {
  const run = enumerating();
  const agent = new Agent(run.machine, (stop) => run.stops.push(stop));
  agent.obey({ order: 'breakpoints', breakpoints: breakpoints.map((breakpoint, id) => ({ ...breakpoint, id })) });
  return { ...run, agent };
}

describe("the debugger's agent", () => {
  it('changes nothing, cycle for cycle, however it stops, steps and looks', () => {
    const stateOf = ({ chip: { cpu, ram, io }, traffic }) => {
      const { pc, a, x, psp, dsp, cycle } = cpu;
      return { pc, a, x, psp, dsp, cycle, ram: ram.bytes, io: Array.from(ram.bytes, (_, at) => io.peek(at)), traffic };
    };
    const plain = enumerating();
    plain.chip.runUntil(ENUMERATED_CYCLES);
    expect(plain.traffic.length).to.be.above(10);
    const moves = fc.array(fc.constantFrom('go', 'go', 'in', 'over'), { minLength: 5, maxLength: 20 });
    fc.assert(
      fc.property(moves, (ways) => {
        const run = debugged([
          { on: 'request', words: '' },
          { on: 'data', space: 'io', address: 0x42, access: 'readWrite' },
          { on: 'data', space: 'ram', address: 0xe0, access: 'write' },
          { on: 'address', addresses: [HUB.symbols.get('tick_interrupt').value] },
        ]);
        while (!run.chip.runUntil(ENUMERATED_CYCLES)) {
          run.agent.obey({ order: 'look' });
          const way = ways[run.stops.length % ways.length];
          run.agent.obey(way === 'go' ? { order: 'go' } : { order: 'step', way, within: [] });
        }
        expect(run.stops.length).to.be.above(100);
        expect(stateOf(run)).to.eql(stateOf(plain));
      }),
      { seed: 7, numRuns: 3 },
    );
  });

  it('unlocks no register and latches no timer by looking', () => {
    const { chip, agent } = debugged([{ on: 'request', words: 'SET_ADDRESS' }]);
    chip.runUntil(ENUMERATED_CYCLES);
    const { io } = agent.obey({ order: 'look' });
    // After a SETUP: the SETUP and ACK bits and mode 0001, and eight bytes with their CRC, valid, in DATA0.
    expect([io[0x42], io[0x41], io[0x25]]).to.eql([0x91, 0x4a, 0]);
    chip.io.write(0x42, 0x0f);
    chip.io.write(0x41, 0);
    expect([chip.io.peek(0x42), chip.io.peek(0x41)]).to.eql([0x91, 0x4a]);
    chip.io.read(0x24);
    expect(chip.io.peek(0x25)).not.to.equal(0);
  });

  it('sees the SIE write a FIFO', () => {
    const { chip, stops } = debugged([
      { on: 'data', space: 'ram', address: 0xe1, access: 'write', condition: [0xe1, 'ram', 5, '=='] },
    ]);
    chip.runUntil(ENUMERATED_CYCLES);
    expect(stops).to.eql([{ event: 'stopped', reason: 'data', breakpoints: [0], text: 'the SIE wrote 0xE1' }]);
  });

  it('leaves no probe behind', () => {
    const { chip, agent } = debugged([{ on: 'request', words: '' }]);
    expect(chip.runUntil(ENUMERATED_CYCLES)).to.equal(false);
    agent.leave();
    expect([chip.probe, chip.sie.setups.hasListeners, chip.runUntil(ENUMERATED_CYCLES)]).to.eql([
      undefined,
      false,
      true,
    ]);
  });

  it('foresees just the RAM that the CPU reads and writes, for every opcode', () => {
    for (let opcode = 0; opcode < 0x100; opcode++) {
      const chip = new Chip(Uint8Array.of(opcode, 0x90));
      const seen = [];
      const note = (way, key) => /^\d+$/.test(key.toString()) && seen.push(`${way} ${key}`);
      chip.ram.bytes = new Proxy(chip.ram.bytes, {
        get: (bytes, key) => (note('read', key), bytes[key]),
        set: (bytes, key, value) => (note('write', key), (bytes[key] = value), true),
      });
      Object.assign(chip.cpu, { x: 0x80, psp: 0x06, dsp: 0x40 });
      const inRam = (way, operands) =>
        operands.filter(({ base }) => base === Location.RAM).map((one) => `${way} ${locationOf(one, chip.cpu, 0x90)}`);
      const foreseen = [...inRam('read', OPERANDS[opcode].reads), ...inRam('write', OPERANDS[opcode].writes)];
      chip.cpu.step();
      expect(foreseen, `opcode ${opcode}`).to.have.members(seen);
    }
  });
});

describe("the debugger's expressions", () => {
  const program = new Program(HUB, '.');
  const view = {
    register: (name) => ({ A: 5, X: 2 })[name] ?? 0,
    ram: (address) => address + 1,
    io: (address) => address + 2,
  };
  const valueOf = (text) => evaluate(compile(text, program), view);

  for (const [text, value] of [
    ['0Ah + 0x10 + 11b + 0b100 + 10', 43],
    ['1 + 2 * 3 << 1 == 14 && !0', 1],
    ['-a + ~X', -8],
    ['7 / 2 + 1 / 0', 3],
    ['wValue', 0x23],
    ['[wValue + X]', 0x25],
    ['HUB_ENABLE + io[HUB_ENABLE + 1]', 0x4b + 0x4c],
    ['FIRST_VARIABLE & 0 | DATA_STACK', 0x20],
  ]) {
    it(`works out ${text}`, () => expect(valueOf(text)).to.equal(value));
  }

  it('gives a number or a plain refusal for any text', () => {
    const token = fc.constantFrom(
      ...'A 1 0Fh wValue io [ ] ( ) + - ! ? : , ; "x" $ . ** === && é constructor'.split(' '),
    );
    fc.assert(
      fc.property(fc.array(token, { maxLength: 8 }), (tokens) => {
        try {
          expect(valueOf(tokens.join(' '))).to.satisfy(Number.isInteger);
        } catch (error) {
          expect(error).to.be.instanceOf(UserError);
        }
      }),
      { seed: 7, numRuns: 2000 },
    );
  });
});
