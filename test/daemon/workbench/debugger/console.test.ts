import { expect } from 'chai';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { Signal } from '../../../../common/signal.js';
import { DEFAULT_WIRING } from '../../../../daemon/machine/board/board.js';
import { ORDER } from '../../../../daemon/machine/probes/agent/protocol.js';
import { ExportedMachine } from '../../../../daemon/machine/export/exported-machine.js';
import { Commands } from '../../../../daemon/runtime/commands.js';
import { Breakpoints } from '../../../../daemon/workbench/debugger/breakpoints.js';
import { DebugConsole } from '../../../../daemon/workbench/debugger/console.js';
import { Program } from '../../../../daemon/workbench/debugger/program.js';
import { describeAnswer } from '../../../../daemon/workbench/debugger/send.js';
import { loadFirmware } from '../../../../firmware/load.js';

const [DEVICE, COMPOUND] = ['device', 'compound'].map((name) => loadFirmware(`firmware/templates/${name}/main.asm`));

/** A console on an exported machine of this thread, whose time runs only when told to. Orders go as over a control socket. */
function open(firmware = DEVICE) {
  const exported = new ExportedMachine({ firmware, wiring: DEFAULT_WIRING, keepRemoteWakeup: false });
  const { chip } = exported.machine;
  const [answers, stops] = [[], []];
  const hear = ({ event }) => (event.event === 'answered' ? answers.push(describeAnswer(event)) : stops.push(event));
  const commands = new Commands(exported, undefined, undefined, hear, new Signal());
  const debuggee = { order: async (order) => commands.debug(ORDER.parse(JSON.parse(JSON.stringify(order)))) };
  const program = new Program(firmware, '.');
  const console = new DebugConsole(program, new Breakpoints(program, debuggee), debuggee);
  const run = (ms) => chip.runUntil(chip.clock.now + ms * CYCLES_PER_MS);
  const type = (line) => console.run(line).catch(({ message }) => `refused: ${message}`);
  run(180);
  expect(exported.lifecycle.stage.name).to.equal('offered');
  async function send(ms, ...lines) {
    for (const line of lines) expect(await type(`send ${line}`)).to.match(/^sent/);
    run(ms);
    return answers.splice(0);
  }
  return { exported, chip, commands, stops, run, type, send };
}

describe('the debug console', () => {
  it('sends requests and data in turn, though not behind a read that waits', async () => {
    const lines = ['set-configuration 1', '40h SET_NOTE 0 0 3 "hi" 0Ah', '0xC0 GET_NOTE 0 0 32', 'in 1', 'out 2 7, 8'];
    expect(await open().send(8, ...lines, '40h 9')).to.have.members([
      'SET_CONFIGURATION 1: ok',
      'Vendor request 0x01, type 0x40, wValue 0x0000, wIndex 0, 3 bytes: ok, 3 bytes',
      'Vendor request 0x02, type 0xc0, wValue 0x0000, wIndex 0, 32 bytes: ok, 3 bytes: 68 69 0a',
      'OUT on endpoint 2: ok, 2 bytes',
      'IN on endpoint 1: ok, 2 bytes: 07 08',
      'Vendor request 0x09, type 0x40, wValue 0x0000, wIndex 0, 0 bytes: stalled',
    ]);
  });

  it("reaches a compound device's function through its port", async () => {
    const { send } = open(COMPOUND);
    await send(4, 'SET_CONFIGURATION 1', 'SetPortFeature PORT_POWER 5');
    await send(15, 'SetPortFeature PORT_RESET, port 5');
    expect(await send(3, 'function GET_STATUS')).to.eql(['function: GET_STATUS, device: ok, 2 bytes: 01 00']);
  });

  it('stops on the way to an answer, and restarts at the reset vector with its breakpoints', async () => {
    const { chip, commands, stops, run, type, send } = open();
    await type('break set_configuration');
    expect(await send(2, 'SET_CONFIGURATION 1')).to.eql([]);
    expect(stops).to.have.length(1);
    commands.debug({ order: 'go' });
    expect(await send(2)).to.eql(['SET_CONFIGURATION 1: ok']);

    await type('break power_on');
    commands.debug({ order: 'pause' });
    run(1);
    await type('restart');
    run(100);
    expect([chip.held, chip.cpu.pc]).to.eql([true, 0]);
    commands.debug({ order: 'go' });
    run(1);
    expect(stops.at(-1).breakpoints).to.eql([2]);
  });

  it('gives way to a host, and bounds what waits', async () => {
    const { exported, type, send } = open();
    await send(2, 'SET_CONFIGURATION 1');
    await send(1, ...Array(16).fill('in 1'));
    expect(await type('send in 1')).to.equal('refused: 16 transfers are waiting already');
    exported.lifecycle.attach(() => {});
    expect(await send(1)).to.eql(Array(16).fill('IN on endpoint 1: unlinked'));
    expect(await type('send GET_STATUS')).to.match(/^refused: a host has this firmware/);
  });

  it('names what is wrong with a transfer', async () => {
    const { type } = open();
    for (const [line, cause] of Object.entries({
      '': /expected bmRequestType.*send also takes in, out, GET_STATUS/,
      SET_CONFIGURATION: /expected a configuration, from 0 to 255, not nothing/,
      'GET_STATUS 1': /expected no more words, not "1"/,
      '40h 1 0 0 2 5': /expected 2 bytes of data, as wLength says, not 1/,
      'out 2 256': /expected a byte/,
      'out 81h 1': /expected an endpoint from 1 to 15/,
      [`out 2 "${'x'.repeat(4097)}"`]: /at most 4096 bytes/,
    }))
      expect(await type(`send ${line}`.trim())).to.match(cause);
  });

  it('lists its breakpoints, and deletes them by number', async () => {
    const { stops, type, send } = open();
    for (const line of ['break get_note', 'watch out_length if A == 3', 'break get_note', 'break nowhere'])
      await type(line);
    expect(await type('breakpoints')).to.equal('1  break get_note\n2  watch out_length if A == 3\n3  break get_note');
    expect(await type('delete 1 9')).to.match(/^refused: no breakpoint '9'/);
    await type('delete 1, 2');
    expect(await type('breakpoints')).to.equal('3  break get_note');
    await send(2, 'C0h GET_NOTE 0 0 8');
    expect(stops.map(({ breakpoints }) => breakpoints)).to.eql([[3]]);
    await type('clear');
    expect(await type('breakpoints')).to.equal('no breakpoints were set here');
  });
});
