/**
 * A real Linux for a `describe` block, booted as `m8hub try` boots one, before its tests. Needs root.
 *
 *   const { guest, outside, serve } = useLinux();
 *
 * `guest` runs commands in it, and `outside` beside it, in the network namespace that holds it. Both start in the
 * checkout, with this folder's tools and the built `m8hub` on their PATH. The guest reaches the outside's loopback as
 * $SERVER, and the outside reaches the guest's usbipd at GUEST_EXPORTER. The guest has vhci-hcd, and
 * loads no other driver by itself.
 */
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Duplex, PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { runCommand } from '../../daemon/host/guest/command.js';
import { Guest } from '../../daemon/host/guest/guest.js';
import { findKernel } from '../../daemon/host/guest/kernel.js';
import { GUEST_HOST, OUTER_HOST } from '../../daemon/host/guest/qemu.js';
import { prepareGuest, startGuest } from '../../daemon/host/guest/start.js';
import { Shell } from './shell.js';

export const GUEST_EXPORTER = '127.0.0.1:13240';
/** Debian's kernels, by their packages. */
export const KERNELS = { '6.1': 'linux-image-amd64', '6.12': 'linux-image-6.12-amd64' };

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const NAMESPACES = ['unshare', '--net', '--pid', '--fork', '--kill-child'];
/** With none of this machine's own units, and without udev, which would load drivers that the tests do not ask for. */
const SYSTEMD = `/bin/rm -rf /etc/systemd/system/* /.dockerenv
for unit in tmpfiles-setup.service udevd.service udevd-control.socket udevd-kernel.socket udev-trigger.service; do
  ln -s /dev/null /etc/systemd/system/systemd-$unit
done
printf '[Service]\\nExecStart=/bin/touch /run/booted\\n' >/etc/systemd/system/booted.service
exec env -i /lib/systemd/systemd --unit=booted.service --show-status=no --log-target=journal`;

export async function hardwareOf(name: keyof typeof KERNELS) {
  const kernel = await findKernel(KERNELS[name], {
    onProgress: (text, share) => share === undefined && console.log(text),
  });
  return { kernel, kvm: false, shares: [], network: [] };
}

/** QEMU cannot resume from a saved state if it has a device that cannot be saved. */
async function bootAfresh(options: Parameters<typeof startGuest>[0]) {
  const guest = new Guest({ ...(await prepareGuest(options)), state: undefined });
  await guest.boot();
  return guest;
}

interface Options {
  kernel?: keyof typeof KERNELS;
  /** Boot with systemd as process 1. */
  systemd?: boolean;
  /** More arguments for QEMU, as shell words. */
  qemu?: string;
}

class Linux {
  readonly guest = new Shell();
  readonly outside = new Shell();
  private console = () => '';
  private powerOff = async () => {};

  /** Starts the daemon outside the guest, and waits until it listens. */
  readonly serve = async (options = '') => {
    const daemon = this.outside.start(`m8hub serve ${options}`);
    await daemon.prints(/listening on/);
    return daemon;
  };

  async boot({ kernel = '6.1', systemd, qemu = '' }: Options) {
    const folder = mkdtempSync(join(tmpdir(), 'm8hub-linux-'));
    this.powerOff = async () => rmSync(folder, { recursive: true });
    const socket = join(folder, 'outside');
    symlinkSync(join(ROOT, 'dist/daemon/cli/main.js'), join(folder, 'm8hub'));
    const PATH = [join(ROOT, 'test/linux'), folder, process.env.PATH, '/usr/sbin', '/sbin'].join(':');
    const server = createServer().listen(socket).unref();
    const outside = once(server, 'connection').then(([channel]) => (server.close(), this.outside.connect(channel)));
    const guest = await (qemu ? bootAfresh : startGuest)({
      ...(await hardwareOf(kernel)),
      network: [`hostfwd=tcp:${GUEST_EXPORTER}-${GUEST_HOST}:3240`],
      init: systemd ? SYSTEMD : undefined,
      launcher: [
        ...NAMESPACES,
        'bash',
        '-c',
        `cd "$0"; ip link set lo up; agent "$1" & "\${@:2}" ${qemu}; exit`,
        ROOT,
        socket,
      ],
      // With folders of its own, a daemon's control socket never meets that of another test or of a real daemon.
      env: { ...process.env, PATH, TMPDIR: folder, XDG_RUNTIME_DIR: folder },
    });
    const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
    let errors = '';
    stderr.on('data', (text) => (errors += text));
    this.console = () => guest.console + errors;
    this.powerOff = async () => {
      await guest.stop();
      rmSync(folder, { recursive: true });
    };

    if (systemd) await guest.shells.quick.run('until [ -e /run/booted ]; do sleep 0.5; done');
    const channel = Duplex.from({ readable: stdout, writable: stdin });
    const env = { PATH, HOME: '/tmp', SERVER: OUTER_HOST };
    const ended = runCommand(guest, { words: ['agent'], cwd: ROOT, env, stdin, stdout, stderr })
      .catch(() => {})
      .then(() => channel.destroy());
    const failed = ended.then(() => Promise.reject(new Error(`Linux did not boot:\n${this.console()}`)));
    await Promise.race([Promise.all([outside, this.guest.connect(channel)]), failed]);
  }

  shutDown() {
    return this.powerOff();
  }

  async report() {
    const dmesg = await this.guest.run('dmesg | tail -100', 20_000).catch((error) => error.message);
    const jobs = [...this.outside.started, ...this.guest.started];
    const parts = [
      ['console', this.console()],
      ['dmesg', dmesg],
      ...jobs.map(({ command, output }) => [command, output]),
    ];
    for (const [title, text] of parts) {
      if (text) console.log(`\n--- ${title} ---\n${text.trimEnd().split('\n').slice(-100).join('\n')}`);
    }
  }
}

export function useLinux(options: Options = {}): Pick<Linux, 'guest' | 'outside' | 'serve'> {
  const linux = new Linux();
  let reported = false;

  before('boot Linux', function () {
    // The first boot on a machine downloads the kernel.
    this.timeout(600_000);
    return linux.boot(options);
  });

  afterEach('show the logs of a failure', async function () {
    if (this.currentTest?.state !== 'failed') return;
    reported = true;
    await linux.report();
  });

  after('power off', async function () {
    // A hook that fails reaches no `afterEach`, and leaves tests that never ran.
    let unrun = false;
    this.test?.parent?.eachTest(({ state }) => (unrun ||= state === undefined));
    if (unrun && !reported) await linux.report();
    await linux.shutDown();
  });

  return linux;
}
