/** `m8hub attach` and `m8hub detach`, which run on the Linux host that uses a hub. */
import { Command } from 'commander';
import { Vhci, VhciError } from '../../usbip/vhci.js';
import { attachOnce } from '../host/attach/attach.js';
import { withClaim, describeClaim } from '../host/attach/claims.js';
import { detachHubs } from '../host/attach/detach.js';
import { nameOf } from '../host/attach/origin.js';
import { Watcher } from '../host/attach/watch.js';
import { UserError } from '../../common/errors.js';
import { withNonBlockingOutput } from '../base/exit.js';
import { DEFAULT_BUSID, parseHubAddress } from '../base/address.js';

const EXAMPLES = `
Examples:
  sudo m8hub attach 127.0.0.1                    the hub of a daemon on this machine
  sudo m8hub attach 192.0.2.7:3241 --watch       and keep it attached, until Ctrl-C`;

async function withVhci(work: (vhci: Vhci) => Promise<void>): Promise<void> {
  try {
    const vhci = new Vhci();
    vhci.check();
    await work(vhci);
  } catch (cause) {
    throw cause instanceof VhciError ? new UserError(cause.message, { cause }) : cause;
  }
}

async function attach(where: string, options: { busid?: string; watch?: boolean }): Promise<void> {
  const { watch = false } = options;
  const { address, busid = DEFAULT_BUSID } = parseHubAddress(where, options.busid);
  if (!address) throw new UserError(`${busid} is a hub; name its daemon too, as in localhost/${busid}`);
  const hub = { ...address, busid };
  const stopping = new AbortController();
  const { signal } = stopping;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => stopping.abort());
  await withVhci((vhci) =>
    withClaim(vhci, hub, watch, async () => {
      if (watch) {
        const { createLog } = await import('../base/log.js');
        const log = createLog({ level: 'info', format: 'text' });
        return withNonBlockingOutput(() => new Watcher(vhci, hub, log, signal).run());
      }
      const outcome = await attachOnce(vhci, hub, signal).catch((error: unknown) => {
        throw signal.aborted
          ? new UserError(`interrupted while attaching ${nameOf(hub)}; nothing new is left attached`)
          : error;
      });
      console.log(outcome);
    }),
  );
}

async function detach(where: string | undefined, options: { busid?: string }): Promise<void> {
  const { address, busid } = parseHubAddress(where, options.busid);
  await withVhci(async (vhci) => {
    const { detached, kept } = await detachHubs(vhci, { address, busid });
    for (const hub of detached) console.log(`${nameOf(hub)} is detached`);
    if (kept.length > 0) throw new UserError(kept.map(describeClaim).join('\n'));
    if (detached.length > 0) return;
    console.log(address || busid ? 'no such hub is attached; usbip port shows what is' : 'no hub of m8hub is attached');
  });
}

export function attachCommand(): Command {
  return new Command('attach')
    .description('attach a hub to this Linux host, with its lanes (the connections that carry its devices)')
    .argument('<host[:port]>', 'where m8hub serve listens; a bus id may follow, as in usbip://192.0.2.7/1-2')
    .option('-b, --busid <id>', `which of the daemon's hubs (default: ${DEFAULT_BUSID})`)
    .option('--watch', 'keep running, attach the hub and its lanes again if they close, and detach on Ctrl-C')
    .addHelpText('after', EXAMPLES)
    .action(attach);
}

export function detachCommand(): Command {
  return new Command('detach')
    .description("detach m8hub's hubs and their lanes from this Linux host")
    .argument('[host[:port]]', 'only the hubs of this daemon, named as it was for attach')
    .option('-b, --busid <id>', 'only the hub with this bus id')
    .action(detach);
}
