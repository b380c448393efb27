/** What a command finds in the guest of `m8hub try`: udev, `m8hub ctl`, and the faults that need a real driver. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { quoted } from '../../daemon/host/guest/shell.js';
import { MAIN } from '../support/cli.js';
import { KERNELS } from './linux.js';
import { Shell } from './shell.js';

const AGENT = fileURLToPath(new URL('agent', import.meta.url));
/** Gives the machine a rule that would hang udev. Only the run's own mount namespace has it. */
const WITH_BAD_RULE = `mount -t tmpfs rules /etc/udev/rules.d
echo 'RUN+="/bin/sleep 1000", ENV{BAD_RULE}="1"' >/etc/udev/rules.d/60-serial.rules
exec "$@"`;
/** libusb fills its list once, and changes it only on udev's events. */
const COUNT_DEVICES = `
import ctypes, time
usb = ctypes.CDLL("libusb-1.0.so.0")
usb.libusb_init(None)
count = lambda: usb.libusb_get_device_list(None, ctypes.byref(ctypes.c_void_p()))
first = count()
print("listening", flush=True)
while count() <= first: time.sleep(0.05)
print("a device has come")`;

describe('the guest of m8hub try', () => {
  const guest = new Shell();
  let folder, control, child, linksAtStart;

  before('start it', async () => {
    folder = mkdtempSync(join(tmpdir(), 'm8hub-guest-'));
    control = join(folder, 'control');
    const ports = ['1=disk:16M', '2=keyboard', '3=loopback'].flatMap((port) => ['--port', port]);
    const flags = ['--no-kvm', '--kernel', KERNELS['6.1'], '--control', control, '--keep-remote-wakeup', ...ports];
    // Linux would suspend the hub whenever its devices are idle, and then miss a plug.
    const command = `echo /dev/*/by-id/* >/run/links
      echo on >$(dirname $(grep -lx 'CY7C65113C USB hub' /sys/bus/usb/devices/*/product))/power/control; exec "$0"`;
    const words = [process.execPath, MAIN, 'try', ...flags, '--', 'sh', '-c', command, AGENT];
    child = spawn('unshare', ['--mount', 'sh', '-ec', WITH_BAD_RULE, 'sh', ...words], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    await guest.connect(Duplex.from({ readable: child.stdout, writable: child.stdin }).on('error', () => {}));
    linksAtStart = await guest.run('cat /run/links');
  });

  after(async () => {
    if (child.kill()) await once(child, 'close');
    rmSync(folder, { recursive: true });
  });

  it("has udev's links as the command starts, and applies none of the machine's rules", async () => {
    for (const link of [/disk\/by-id\/usb-m8hub/, /input\/by-id\/usb-m8hub\S*-kbd/, /serial\/by-id\/usb-m8hub/]) {
      expect(linksAtStart).to.match(link);
    }
    expect(await guest.run('cat /etc/udev/rules.d/*')).to.include('BAD_RULE');
    expect(await guest.run('udevadm info /dev/ttyACM0')).not.to.include('BAD_RULE');
  });

  it('applies a rule that the command adds', async () => {
    await guest.run(`echo 'KERNEL=="ttyACM0", SYMLINK+="mine"' >/run/udev/rules.d/70-mine.rules
      udevadm control --reload && udevadm trigger --settle /dev/ttyACM0 && test -c /dev/mine`);
  });

  it('tells a running libusb of a plug', async () => {
    const program = guest.start(`python3 -c '${COUNT_DEVICES}'`);
    await program.prints(/listening/);
    await guest.run('m8hub ctl plug 4 loopback');
    await program.prints(/a device has come/);
  });

  it('fails a writer at an aimed unplug, and has the disk again after a plug', async () => {
    await guest.run('m8hub ctl fault unplug 1 --endpoint 2 --after 100');
    const writer = 'dd if=/dev/zero of=/dev/sda bs=4k count=1000 oflag=direct conv=nocreat 2>&1 || true';
    // Each write is two transfers on that endpoint: the command, and the data. Opening the disk takes a few more.
    const output = await guest.run(writer);
    expect(output).to.include('error writing');
    expect(Number(/^(\d+)\+0 records out/m.exec(output)?.[1]), output).to.be.within(45, 50);
    await guest.run('m8hub ctl wait empty 1');
    const [hub] = JSON.parse(await guest.run('m8hub ctl status --json')).hubs;
    expect([hub.faults, hub.ports[0].source, hub.ports[0].spoilt.unplug]).to.eql([[], null, 1]);
    await guest.until('! ls /dev/disk/by-id/usb-m8hub*');
    await guest.run('m8hub ctl plug 1');
    await guest.until('ls /dev/disk/by-id/usb-m8hub*');
  });

  it('has a ctl with the output, errors and exit statuses of the one outside', async () => {
    const lines = [['--help'], ['fault', 'clear'], ['statsu'], ['plug', '2', `it's\n$(é)`], ['unplug', '']];
    for (const words of [...lines, ['wait', 'empty', '2', '--timeout', '0']]) {
      const { stdout, stderr, status } = spawnSync(process.execPath, [MAIN, 'ctl', '--control', control, ...words]);
      const inside = `set +e; m8hub ctl ${quoted(...words)} 2>/run/errors; echo "status $?"; cat /run/errors; echo end`;
      expect(await guest.run(inside)).to.equal(`${stdout}status ${status}\n${stderr}end`);
    }
  });

  it("has a ctl that takes paths as the guest's own", async () => {
    expect(await guest.run(`m8hub ctl status --control ${control} 2>&1 || true`)).to.include('no daemon answers');
    const load = 'echo nonsense >/run/mine.asm; m8hub ctl load /run/mine.asm 2>&1 || true';
    expect(await guest.run(load)).to.match(/mine\.asm:1:.*nonsense/s);
  });

  it('says whether the host hears a wake-up', async () => {
    const hub = await guest.run("dirname $(grep -lx 'CY7C65113C USB hub' /sys/bus/usb/devices/*/product)");
    const keyboard = `${hub}.2/power`;
    const activeMs = async () => Number(await guest.run(`cat ${keyboard}/runtime_active_time`));
    const suspended = (power) => guest.until(`grep -x suspended ${power}/runtime_status`);
    await guest.run(`for port in 1 3 4; do m8hub ctl unplug $port; done
      echo 500 >${keyboard}/autosuspend_delay_ms; echo auto >${keyboard}/control`);
    await suspended(keyboard);
    const firstMs = await activeMs();
    expect(await guest.run('m8hub ctl fault wake 2 2>&1')).to.equal('');
    await guest.until(`test $(cat ${keyboard}/runtime_active_time) -gt ${firstMs}`);

    await guest.run(`echo auto >${hub}/power/control`);
    await suspended(`${hub}/power`);
    const secondMs = await activeMs();
    expect(await guest.run('m8hub ctl fault wake 2 2>&1; sleep 1')).to.include('it has suspended the hub too');
    expect(await activeMs()).to.equal(secondMs);
  });
});
