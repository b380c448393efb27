/** A host that is far from the daemon. No lane may close on it. */
import { expect } from 'chai';
import { addressOf, DEVICES, echoSerial, watch } from './devices.js';
import { useLinux } from './linux.js';

describe('a slow Linux host', () => {
  const { guest, outside, serve } = useLinux();

  it('gets its device over a 400 ms round trip with a 2 s outage, and again when that is replugged', async () => {
    await guest.run('modprobe cdc-acm');
    const daemon = await serve('--port 1=loopback');
    const link = outside.start('node --import tsx test/linux/slow-link.ts 3241 200 2000');
    await link.prints(/listening/);
    const { watcher, hub } = await watch(guest, '$SERVER:3241');
    await echoSerial(guest, `${hub}.1`, 64);
    // The outage has made Linux repeat the reset, with no request to the device between.
    expect(await guest.run('dmesg')).to.include('cannot reset (err = -110)');

    const before = await addressOf(guest, `${hub}.1`);
    await outside.run('m8hub ctl plug 1');
    await guest.until(`test $(cat ${DEVICES}/${hub}.1/devnum) != ${before}`);
    await echoSerial(guest, `${hub}.1`, 64);
    expect(daemon.output).to.not.match(/connection closed|wrong root port/);
    for (const job of [watcher, link, daemon]) await job.stop();
  });
});
