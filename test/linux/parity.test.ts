/** Whatever works attached directly works behind the hub, with the same data. SWEEP=1 runs every device and speed. */
import { expect } from 'chai';
import { appearanceOf, DEVICES, untilGone, watch } from './devices.js';
import { clearKernelLog, kernelComplaints } from './kernel-log.js';
import { GUEST_EXPORTER, useLinux } from './linux.js';
import type { Job } from './shell.js';
import { type Speed, type Workload, WORKLOADS } from './workloads.js';

const CASES = WORKLOADS.flatMap((workload) =>
  [...workload.always, ...(process.env.SWEEP ? workload.swept : [])].map((speed) => ({ workload, speed })),
);
/** usbip-host binds no more. */
const CASES_PER_BOOT = 16;
const MEGABITS = { full: '12', high: '480' };
/** Stock usbip takes the first root port, and m8hub the last controller. */
const DIRECT = '1-1';

function compare(cases: typeof CASES) {
  const { guest, outside, serve } = useLinux();
  let daemon: Job;
  let watcher: Job;
  let behindHub: string;
  let card: Job | undefined;

  /** Gives the way to the device for stock usbip in the guest, and for the daemon. */
  async function exportDevice({ kind }: Workload, speed: Speed) {
    if (kind === 'audio') {
      card = outside.start(`node --import tsx test/linux/sound-card.ts ${speed}`);
      const [, port] = await card.prints(/port (\d+)\n/);
      return { attach: `usbip -t ${port} attach -r $SERVER -b 1-1`, source: `usbip://127.0.0.1:${port}/1-1` };
    }
    const busid = await guest.run(`GADGET_ROOM=${cases.length} export-gadget ${kind} ${speed}`);
    return { attach: `usbip attach -r 127.0.0.1 -b ${busid}`, source: `usbip://${GUEST_EXPORTER}/${busid}` };
  }

  /** Runs the workload, resets the device and runs it again. Each run is held against what was sent. */
  async function observe(device: string, workload: Workload, speed: Speed) {
    const at = `${DEVICES}/${device}`;
    const work = async (when: string) => {
      const { output } = await guest.attempt(workload.command(device, `${workload.kind}-${speed}`));
      expect(output.split('\n'), `${device}, ${when}`).to.deep.equal(workload.truth);
      for (const line of workload.heard ?? []) expect((await card!.prints(/out .*(?=\n)/))[0], when).to.equal(line);
      const identity = `${at}/{idVendor,idProduct,bcdDevice} ${at}/*:*/uevent`;
      return { output, identity: await guest.run(`grep -hv ^DEVTYPE ${identity}`) };
    };
    const fresh = await work('before the reset');
    await guest.run(`usbreset $(printf %03d/%03d $(<${at}/busnum) $(<${at}/devnum))`);
    const reset = await work('after the reset');
    // Names and numbers differ with the place.
    const complaints = (await kernelComplaints(guest)).map((line) => line.replace(/[\d.: -]+|full|high|\bsd\w/g, ' '));
    return { results: { fresh, reset }, complaints, appearance: await appearanceOf(guest, device) };
  }

  /** The new device takes the place of the last, so that the port's lane stays open. */
  async function plug(source: string) {
    const { output: last } = await guest.attempt(`cat ${DEVICES}/${behindHub}/devnum`);
    await outside.run(`m8hub ctl plug 1 '${source}'`);
    await guest.until(`cd ${DEVICES}/${behindHub}; test $(<devnum) != '${last}' -a -e ${behindHub}:1.0`);
  }

  before(async () => {
    daemon = await serve('--port 1=loopback');
    const watching = await watch(guest);
    [watcher, behindHub] = [watching.watcher, `${watching.hub}.1`];
    await guest.until(`test -e ${DEVICES}/${behindHub}:1.0`);
  });

  for (const { workload, speed } of cases) {
    const name = `${workload.kind}, ${speed} speed`;
    let source: string;
    let direct: Awaited<ReturnType<typeof observe>>;

    /** Holds the device behind the hub against the one attached directly, and gives how it appears there. */
    const forward = async (options = '') => {
      await plug(source + options);
      await clearKernelLog(guest);
      const { results, complaints, appearance } = await observe(behindHub, workload, speed);
      expect(results).to.deep.equal(direct.results);
      expect(complaints.filter((line) => !direct.complaints.includes(line))).to.deep.equal([]);
      return appearance;
    };

    it(`${name}: the same speed, descriptors and data, before and after usbreset`, async () => {
      const exported = await exportDevice(workload, speed);
      source = exported.source;
      await guest.run(`modprobe -a ${workload.modules}`);

      await clearKernelLog(guest);
      await guest.until(exported.attach);
      await guest.until(`test -e ${DEVICES}/${DIRECT}:1.0`);
      direct = await observe(DIRECT, workload, speed).finally(async () => {
        await guest.until('usbip detach -p 0');
        await untilGone(guest, DIRECT);
      });

      expect(direct.appearance.megabits).to.equal(MEGABITS[speed]);
      expect(await forward()).to.deep.equal(direct.appearance);
    });

    if (speed === 'high' && (workload.adapted || process.env.SWEEP)) {
      it(`${name}: the same data with ?speed=full`, async () => {
        expect((await forward('?speed=full')).megabits).to.equal(MEGABITS.full);
      });
    }
  }

  after(async () => {
    await watcher?.stop();
    await daemon?.stop();
  });
}

for (let first = 0; first < CASES.length; first += CASES_PER_BOOT) {
  describe('a device attached directly and behind the hub, on Linux 6.1', () =>
    compare(CASES.slice(first, first + CASES_PER_BOOT)));
}
