/** `m8hub ctl`: inspects and controls a running daemon, through its control socket. */
import { resolve } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Command } from 'commander';
import { printable } from '../../common/text.js';
import { parsePath } from '../base/path.js';
import { type SourceFlags, sourceOptionsOf } from '../base/source-flags.js';
import { named, parsePort } from '../base/words.js';
import { ask, pickDaemon } from '../service/control/client.js';
import type { Request } from '../service/control/commands.js';
import type { DaemonStatus } from '../service/control/status.js';
import { addFaultCommands } from './fault.js';
import { defineOption, includeOption } from './source-options.js';
import { statusText } from './status-text.js';
import { wait, WAIT_HELP } from './wait.js';

const EXAMPLES = `
Examples:
  m8hub ctl status
  m8hub ctl plug 2 usbip://192.0.2.7/3-1
  m8hub ctl wait configured 2
  m8hub ctl unplug 2
  m8hub ctl type 1 'Hello, world'
  m8hub ctl device 3 move 200 -50
  m8hub ctl --hub 1-2 load hub.asm`;

/**
 * How long `plug` waits for an exporter's answer, or for the port's lane (its USB/IP connection to the host) to be
 * attached again. The daemon keeps trying after that.
 */
const SETTLE_MS = 2000;
const POLL_MS = 50;

/** Returns the reasons why a port's device cannot reach the host. Having no host yet is not reported. */
async function obstacles(status: () => Promise<DaemonStatus>, number: number): Promise<string[]> {
  for (let waitedMs = 0; ; waitedMs += POLL_MS) {
    const [hub] = (await status()).hubs;
    if (!hub.running) return [];
    const { plugged, device, lane, powered, overCurrent } = hub.ports[number - 1];
    const unsettled = device === 'connecting' || (hub.host !== null && lane === 'none');
    if (unsettled && waitedMs < SETTLE_MS) {
      await delay(POLL_MS);
      continue;
    }
    const found = plugged || device === null ? [] : [`the device is not connected yet: ${device}`];
    if (hub.host === null) return found;
    if (overCurrent) found.push('it has an over-current; end that with: m8hub ctl fault clear');
    else if (!powered) found.push('it has no power; the device will not appear until the host turns the port on');
    if (lane === 'none') {
      found.push('it has no lane, so the device will not appear; on the host, run m8hub attach again, or with --watch');
    }
    return found;
  }
}

async function loadRequest(path: string | undefined, flags: SourceFlags): Promise<Request> {
  const { builtinFirmware, loadFirmware } = await import('../../firmware/load.js');
  const { firmwareToJson } = await import('../service/control/firmware-json.js');
  const options = sourceOptionsOf(flags);
  return {
    command: 'load',
    firmware: firmwareToJson(
      path === undefined
        ? builtinFirmware(options)
        : loadFirmware(resolve(named('firmware', parsePath, path)), {
            ...options,
            includes: options.includes?.map((folder) => resolve(folder)),
          }),
    ),
  };
}

export function ctlCommand(): Command {
  const ctl = new Command('ctl')
    .description('inspect and control a running daemon')
    .option('--control <path>', "the daemon's control socket (default: your own daemon's, or else the service's)")
    .option('--hub <busid>', 'the hub, where the daemon has several')
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', EXAMPLES);
  let picked: Promise<string | undefined> | undefined;
  const askDaemon = async (request: Request, answerMs?: number): Promise<unknown> => {
    const { control } = ctl.opts<{ control?: string }>();
    if (control === undefined) picked ??= pickDaemon(console.error);
    return ask(control ?? (await picked), request, answerMs);
  };
  const send = (request: Request): Promise<unknown> =>
    askDaemon(request.command === 'reload' ? request : { ...request, hub: ctl.opts<{ hub?: string }>().hub });
  const add = <Words extends (string | undefined)[]>(
    usage: string,
    description: string,
    make: (...words: Words) => Request | Promise<Request>,
  ): void => {
    ctl
      .command(usage)
      .description(description)
      .action(async (...words) => {
        await send(await make(...(words as Words)));
      });
  };

  ctl
    .command('status')
    .description('show the host, ports, lanes, faults, frames, slip (lost time), bus load and resets')
    .option('--json', 'as JSON')
    .action(async ({ json }: { json?: boolean }) => {
      const status = (await send({ command: 'status' })) as DaemonStatus;
      process.stdout.write(json ? `${JSON.stringify(status, undefined, 2)}\n` : statusText(status));
    });
  ctl
    .command('wait <state...>')
    .usage('[options] <state> [port]')
    .description('wait until the hub is attached, or a port is enabled or empty')
    .option('--timeout <seconds>', 'fail after this long; with 0, check once', '30')
    .addHelpText('after', WAIT_HELP)
    .action((words: string[], _, command: Command) =>
      wait(
        words,
        command.optsWithGlobals(),
        (hub, answerMs) => askDaemon({ command: 'status', hub }, answerMs) as Promise<DaemonStatus>,
      ),
    );
  ctl
    .command('plug <port> [device]')
    .description(
      'plug in keyboard, mouse, loopback, disk:16M, usbip://HOST[:PORT]/BUSID or a declared name (default: what the port had last)',
    )
    .action(async (word: string, device: string | undefined) => {
      const port = named('port', parsePort, word);
      await send({ command: 'plug', port, device });
      const status = async (): Promise<DaemonStatus> => (await send({ command: 'status' })) as DaemonStatus;
      for (const text of await obstacles(status, port)) console.error(printable(`port ${port}: ${text}`));
    });
  add('unplug <port>', 'empty a port', (port: string) => ({ command: 'unplug', port }));
  ctl
    .command('type <port> <text...>')
    .description('type on a keyboard, with the US layout; put -- before text that begins with a dash')
    .action(async (port: string, parameters: string[]) => {
      await send({ command: 'device', port, action: 'type', parameters });
    });
  ctl
    .command('device <port> <action> [arguments...]')
    .description("call an action of a port's built-in device or script, and print any result as JSON")
    .action(async (port: string, action: string, parameters: string[]) => {
      const result = await send({ command: 'device', port, action, parameters });
      if (result !== null) process.stdout.write(`${JSON.stringify(result)}\n`);
    });
  ctl
    .command('load [firmware]')
    .description('run other firmware, if it enumerates (default: the built-in hub)')
    .addOption(defineOption())
    .addOption(includeOption())
    .action(async (path: string | undefined, flags: SourceFlags) => {
      await send(await loadRequest(path, flags));
    });
  add('reset', 'power the chip off and on; the host sees an unplug', () => ({ command: 'reset' }));
  add('kick', 'disconnect the attached host', () => ({ command: 'kick' }));
  add('reload', 'read the configuration again, as SIGHUP does, and say if that failed', () => ({ command: 'reload' }));
  addFaultCommands(ctl, send);
  return ctl;
}
