/** `m8hub try`: starts a daemon and a guest (a Linux under QEMU), and attaches the daemon's hubs to the guest. */
import { constants } from 'node:os';
import { Command } from 'commander';
import { UserError } from '../../common/errors.js';
import { printable } from '../../common/text.js';
import { withNonBlockingOutput } from '../base/exit.js';
import { named, parseTimeout } from '../base/words.js';
import { complaintsOf, treeOf } from '../host/guest/findings.js';
import { runInForeground } from '../host/guest/foreground.js';
import { checkMachine, GuestLost } from '../host/guest/guest.js';
import type { Flags } from '../service/config/settings.js';
import { validate } from '../service/validate.js';
import { type AttachedGuest, attachGuest, parseShare } from '../workbench/live/attached-guest.js';
import { PrivateDaemon, privateSettings } from '../workbench/live/private-daemon.js';
import { withDaemonOptions } from './serve.js';
import { collect } from './source-options.js';

const EXAMPLES = `
The daemon listens on a free port of loopback, and on any --listen address. Its log is shown only with --log-level,
and SIGHUP ends it.

Examples:
  m8hub try --firmware mine.asm                       report the devices that Linux finds
  m8hub try --port 1=loopback -- bash                 a root shell on that Linux
  m8hub try --port 1=loopback --timeout 5m -- ./test  your test, with its exit status
  m8hub try --kernel ~/linux --share out -- ./test    on your own kernel, with a writable folder`;

/** The same exit statuses as timeout(1). */
const Status = { TIMED_OUT: 124, GUEST_LOST: 125 } as const;
/** The report waits this long after the drivers have bound, to include what they do next. */
const LINGER_MS = 1000;

interface TryFlags extends Flags {
  readonly kernel?: string;
  readonly share?: readonly string[];
  readonly timeout?: string;
  readonly kvm: boolean;
}

/** The reason for ending a run early: a signal or the timeout. */
class Interruption extends Error {
  constructor(
    readonly status: number,
    message = '',
  ) {
    super(message);
  }
}

/** A terminal shows progress in place, and a log gets a line for each quarter. */
function progress(): (text: string, share?: number) => void {
  const { stderr } = process;
  let quarter = -1;
  return (text, share) => {
    const line = share === undefined ? text : `${text}: ${Math.floor(100 * share)} %`;
    if (stderr.isTTY) stderr.write(`\r\x1b[K${line}${share === undefined || share === 1 ? '\n' : ''}`);
    else if (share === undefined || Math.floor(4 * share) !== quarter) stderr.write(`${line}\n`);
    quarter = share === undefined ? -1 : Math.floor(4 * share);
  };
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? ['', `${title}:`, ...lines.map((line) => `  ${line}`)] : ['', `${title}: none`];
}

async function run(words: string[], flags: TryFlags, signal: AbortSignal): Promise<number> {
  const shares = flags.share?.map((path) => named('--share', parseShare, path)) ?? [];
  checkMachine();
  if (flags.validate) {
    console.log(await validate(privateSettings(flags)));
    return 0;
  }

  const daemon = new PrivateDaemon(flags);
  const { service } = daemon;
  let attached: AttachedGuest | undefined;
  try {
    if (daemon.writesToStdout && words.length > 0)
      throw new UserError("the output is the command's, so record to a file");
    await service.start();
    if (service.monitorUrl && !flags.logLevel) console.error(`monitor: ${service.monitorUrl}`);
    attached = await attachGuest(daemon, { ...flags, shares }, { signal, onProgress: progress() });
    const { kernel, guest, host } = attached;
    const failures = await host.settle(daemon.expected, words.length > 0 ? 0 : LINGER_MS);
    if (words.length > 0) {
      for (const line of failures) console.error(printable(line));
      const status = await runInForeground(guest, words);
      if (status === 0) daemon.warnings.length = 0;
      return status;
    }
    const names = daemon.busids.flatMap((busid) => host.nameOf(busid) ?? []);
    const report = [
      ...section(`Devices in Linux ${kernel.release}`, await treeOf(guest.shells.quick, names)).slice(1),
      ...section("The kernel's complaints", await complaintsOf(guest.shells.quick)),
      ...(flags.logLevel ? [] : section("The chip's diagnostics and the daemon's warnings", daemon.warnings.splice(0))),
      '',
      ...(failures.length > 0 ? failures.map((line) => `FAIL: ${line}`) : ['Every device enumerated.']),
    ];
    (daemon.writesToStdout ? console.error : console.log)(report.map(printable).join('\n'));
    return failures.length > 0 ? 1 : 0;
  } finally {
    // The daemon's warnings may explain a failure.
    if (!signal.aborted) for (const line of daemon.warnings) console.error(`daemon: ${line}`);
    await attached?.stop();
    await daemon.stop();
  }
}

async function tryIt(words: string[], flags: TryFlags): Promise<void> {
  const stopping = new AbortController();
  const { signal } = stopping;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const) {
    process.on(name, () => stopping.abort(new Interruption(128 + constants.signals[name])));
  }
  if (flags.timeout !== undefined) {
    const ms = named('--timeout', parseTimeout, flags.timeout);
    const timedOut = new Interruption(Status.TIMED_OUT, `timed out after ${ms / 1000} s`);
    if (ms > 0) setTimeout(() => stopping.abort(timedOut), ms).unref();
  }
  try {
    process.exitCode = await run(words, flags, signal);
  } catch (thrown) {
    const error: unknown = signal.aborted ? signal.reason : thrown;
    if (!(error instanceof Interruption || error instanceof GuestLost)) throw error;
    if (error.message) console.error(error.message);
    process.exitCode = error instanceof Interruption ? error.status : Status.GUEST_LOST;
  }
}

export function tryCommand(): Command {
  const command = new Command('try')
    .description('run firmware against the drivers of a real Linux, in a guest and without root')
    .usage('[options] [-- command...]')
    .argument('[command...]', "what to run as the guest's root (default: report on the devices)")
    .option(
      '--kernel <linux>',
      "an image, a build's folder, a .deb or a package (default: this machine's, or else the distribution's)",
    )
    .option('--share <folder>', 'let the guest write to this folder; may be repeated', collect)
    .option('--timeout <time>', 'end with status 124 after this long, such as 90 or 5m')
    .option('--no-kvm', 'emulate the processor even where KVM may be used');
  return withDaemonOptions(command)
    .addHelpText('after', EXAMPLES)
    .action((words: string[], flags: TryFlags) => withNonBlockingOutput(() => tryIt(words, flags)));
}
