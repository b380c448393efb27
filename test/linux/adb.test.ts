/** A protocol in user space that goes by packet sizes: Debian's adb, against its adbd on a high-speed gadget. */
import { expect } from 'chai';
import { unpackAdb } from './adb-packages.js';
import { appearanceOf, DEVICES, untilGone, watch } from './devices.js';
import { clearKernelLog, kernelComplaints } from './kernel-log.js';
import { GUEST_EXPORTER, useLinux } from './linux.js';

/** Multiples of a full-speed packet, of a high-speed packet and of adbd's 16 KiB reads, and a byte to each side. */
const SIZES = [64, 128, 192, 448, 512, 576, 1024, 1536, 4096, 16_384, 65_536]
  .flatMap((size) => [size - 1, size, size + 1])
  .join(' ');
/** Stock usbip takes the first root port. */
const DIRECT = '1-1';

describe('adb and adbd, on Linux 6.1', () => {
  const { guest, serve } = useLinux();
  let adbRoot: string;
  let direct: Awaited<ReturnType<typeof appearanceOf>>;

  const run = (command: string) => guest.run(`ADB_ROOT='${adbRoot}' ${command}`);

  async function useAdb(device: string) {
    await guest.until(`test -e ${DEVICES}/${device}:1.0`);
    const lines = (await run(`use-adb ${device} ${SIZES}`)).split('\n');
    expect(lines).to.deep.equal([`shell ${SIZES}`, `push ${SIZES}`, `pull ${SIZES}`]);
  }

  before(async () => (adbRoot = await unpackAdb()));

  it('run a shell, and push and pull files, attached directly', async () => {
    await guest.run(`usbip attach -r 127.0.0.1 -b ${await run('export-gadget adb high')}`);
    await useAdb(DIRECT);
    direct = await appearanceOf(guest, DIRECT);
    expect(direct.megabits).to.equal('480');
    await guest.run('usbip detach -p 0');
    await untilGone(guest, DIRECT);
  });

  it('do the same behind the hub, at the same speed and with the same descriptors', async () => {
    await serve(`--port 1=usbip://${GUEST_EXPORTER}/${await run('export-gadget adb high')}`);
    await clearKernelLog(guest);
    const { hub } = await watch(guest);
    await useAdb(`${hub}.1`);
    expect(await appearanceOf(guest, `${hub}.1`)).to.deep.equal(direct);
    expect(await kernelComplaints(guest)).to.deep.equal([]);
  });
});
