/** Loads the drivers that match each new device of a QEMU guest. udev would be slower, and the machine may lack it. */
import { createInterface } from 'node:readline';
import type { Guest } from './guest.js';
import { askModprobe, type Kernel } from './kernel.js';
import { deviceOf } from './qemu.js';
import { quoted } from './shell.js';

/** Modules that are already loaded when the guest starts. */
const PRELOADED = ['usbcore'];

export class Hotplug {
  /** How many events the kernel has sent. */
  events = 0;
  /** How many devices wait for their drivers to be loaded. */
  get loading(): number {
    return this.aliases.size;
  }
  private readonly aliases = new Set<string>();

  constructor(
    private readonly guest: Guest,
    private readonly kernel: Kernel,
    private readonly onEvent: () => void,
  ) {}

  async start(): Promise<void> {
    let action = '';
    createInterface(this.guest.port('events'))
      .on('error', () => {})
      .on('line', (line) => {
        const [, name, value] = /^(ACTION|MODALIAS|SEQNUM)=(.*)/.exec(line) ?? [];
        if (name === 'ACTION') action = value;
        else if (name === 'MODALIAS' && action === 'add') this.load(value).catch(() => {});
        else if (name === 'SEQNUM') {
          this.events++;
          this.onEvent();
        }
      });
    // uevent flushes each line only to a terminal, so its port is one. The loop waits until its netlink socket is open.
    await this.guest.shells.quick.run(`uevent >${deviceOf('events')} 2>&1 &
      until grep -q '^[^ ]* *15 .* 00000001 ' /proc/net/netlink; do :; done`);
  }

  /** Resolves the alias on this machine, which is much faster than in the guest. Most devices need no module. */
  private async load(alias: string): Promise<void> {
    if (this.aliases.has(alias)) return;
    this.aliases.add(alias);
    try {
      const modules = await askModprobe(this.kernel, '--resolve-alias', '--', alias);
      const wanted = [...new Set(modules)].filter((name) => !PRELOADED.includes(name));
      for (const name of wanted) {
        await this.guest.shells.drivers.attempt(
          `[ -d /sys/module/${quoted(name)} ] || /sbin/modprobe -b ${quoted(name)}`,
        );
      }
    } finally {
      this.aliases.delete(alias);
    }
  }
}
