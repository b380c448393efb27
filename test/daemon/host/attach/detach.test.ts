import { expect } from 'chai';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attachOnce } from '../../../../daemon/host/attach/attach.js';
import { withClaim } from '../../../../daemon/host/attach/claims.js';
import { detachHubs } from '../../../../daemon/host/attach/detach.js';
import { rejection } from '../../../usbip/rig.js';
import { clear, exporter, fakeVhci, NEVER } from './rig.js';

describe('detach', () => {
  afterEach(clear);

  async function attached(vhci = fakeVhci()) {
    const daemon = await exporter();
    await attachOnce(vhci, daemon.hub, NEVER);
    return { vhci, ...daemon };
  }

  it('takes the hub before its lanes, with no help from the daemon', async () => {
    const { vhci, hub, server } = await attached();
    await server.close();
    expect(await detachHubs(vhci, {})).to.deep.equal({ detached: [hub], kept: [] });
    expect(vhci.commands.slice(5)).to.deep.equal([4, 0, 1, 2, 3].map((port) => `detach ${port}`));
  });

  it("leaves other exporters' devices, even on the port of a closed lane", async () => {
    const { vhci } = await attached();
    (await exporter({ path: '/sys/devices/usb1' })).stockAttach(vhci, 0, 0);
    vhci.occupy(1);
    vhci.occupy(7);
    await detachHubs(vhci, {});
    expect(vhci.taken).to.deep.equal([0, 1, 7]);
  });

  it('takes a hub that stock usbip attached', async () => {
    const vhci = fakeVhci();
    const { stockAttach } = await exporter();
    stockAttach(vhci, 1, 1);
    stockAttach(vhci, 2, 0);
    await detachHubs(vhci, {});
    expect(vhci.commands).to.deep.equal(['detach 2', 'detach 1']);
  });

  it('is narrowed by address and by bus id', async () => {
    const { vhci, hub } = await attached(fakeVhci(2));
    await attached(vhci);
    expect((await detachHubs(vhci, { busid: '1-2' })).detached).to.deep.equal([]);
    await detachHubs(vhci, { address: { host: hub.host, port: hub.port } });
    expect(vhci.taken).to.deep.equal([0, 1, 2, 3, 4]);
  });

  it('leaves a watched hub and names the watcher, as a second attach does', async () => {
    const { vhci, hub } = await attached();
    await withClaim(vhci, hub, true, async () => {
      const { detached, kept } = await detachHubs(vhci, {});
      expect([detached, kept.map(({ pid }) => pid), vhci.taken.length]).to.deep.equal([[], [process.pid], 5]);
      expect(await rejection(withClaim(vhci, hub, false, async () => {}))).to.include(
        `--watch, process ${process.pid}`,
      );
    });
    expect((await detachHubs(vhci, {})).detached).to.deep.equal([hub]);
  });

  it('ignores the claim of a process that has gone, though its id is in use again', async () => {
    const { vhci, hub } = await attached();
    const claim = { hub, pid: process.pid, watching: true, startTicks: '-1' };
    writeFileSync(join(vhci.records, 'm8hub-old'), JSON.stringify(claim));
    expect(await detachHubs(vhci, {})).to.deep.equal({ detached: [hub], kept: [] });
  });
});
