import { expect } from 'chai';
import { DEFAULT_WIRING } from '../../../daemon/machine/board/board.js';
import { sharedMemory } from '../../../daemon/runtime/messages.js';
import { countUnread, Outbox } from '../../../daemon/runtime/outbox.js';
import { Runner } from '../../../daemon/runtime/runner.js';
// A worker cannot load TypeScript.
import { MachineHandle } from '../../../dist/daemon/runtime/handle.js';
import { assemble } from '../../../firmware/assembler/assemble.js';
import { HUB } from '../../support/devices.js';

const settingsOf = (firmware) => ({ firmware, wiring: DEFAULT_WIRING, keepRemoteWakeup: false });

describe("a machine's outbox", () => {
  let shared, outbox;
  beforeEach(() => (outbox = new Outbox((shared = sharedMemory()))));
  const tap = (name, cycle) =>
    outbox.emit({ type: 'tapped', name, event: { cycle, transfer: { data: new Uint8Array(2 ** 20) } } });
  const read = (batch) => batch.forEach((message) => countUnread(shared, message, -1));
  const story = (batch) => batch.map(({ event: { event } }) => (event.lost ? event : event.cycle));

  it('holds 8 MiB of each tap, and tells of the gap as soon as there is room, though nothing follows it', () => {
    for (let cycle = 1; cycle <= 20; cycle++) tap('transfers', cycle);
    tap('requests', 21);
    const batch = outbox.take();
    expect(story(batch)).to.eql([1, 2, 3, 4, 5, 6, 7, 8, 21]);
    read(batch.splice(0, 2));
    tap('transfers', 22);
    expect(outbox.take()).to.equal(undefined);
    read(batch);
    expect(story(outbox.take())).to.eql([{ cycle: 9, lost: 13 }]);
    tap('transfers', 23);
    expect([story(outbox.take()), outbox.full]).to.eql([[23], false]);
  });

  it('drops nothing else, and has the machine wait', () => {
    let sent = 0;
    for (; !outbox.full && sent < 100_000; sent++) outbox.send({ type: 'return', id: sent });
    const batch = outbox.take();
    expect([sent, batch.length]).to.eql([65_536, 65_536]);
    read(batch);
    expect(outbox.full).to.equal(false);
  });

  it('lets 16 diagnostics of a kind through in a second, and counts the rest', () => {
    const firmware = assemble(`spin: iowr 26h\n${' iowr 0F8h\n'.repeat(20)} jmp spin`);
    let nowMs = 0;
    const runner = new Runner(settingsOf(firmware), () => nowMs);
    let raised = 0;
    runner.exported.machine.diagnostics.listen(() => raised++);
    const sent = [];
    while (sent.length <= 16 && nowMs++ < 2000) {
      sent.push(...(runner.turn(() => undefined) ?? []).filter(({ event }) => event.type === 'diagnostic'));
    }
    expect(nowMs).to.be.above(1000);
    // The last turn has had each of the 20 places once, at most.
    expect(16 + sent[16].event.unsent).to.be.within(raised - 20, raised);
  });
});

describe("a machine's handle", () => {
  it('hands over what its taps had sent when it was stopped, and refuses requests without end', async () => {
    const handle = new MachineHandle(settingsOf(HUB));
    const tapped = [];
    handle.events.listen((event) => event.type === 'tapped' && tapped.push(event));
    await handle.call('status');
    const calls = Array.from({ length: 1100 }, () => handle.call('tap', 'wires', true).catch(({ message }) => message));
    // The event loop gets no turn in which to read.
    for (const { heartbeat } = handle; handle.heartbeat < heartbeat + 2;);
    expect(tapped).to.have.length(0);
    await handle.stop();
    expect(tapped).not.to.have.length(0);
    expect((await Promise.all(calls)).at(-1)).to.equal('the machine has 1024 requests to answer already');
  });
});
