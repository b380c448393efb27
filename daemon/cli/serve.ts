/** `m8hub serve`: runs the daemon in the foreground until a signal ends it. */
import { Command } from 'commander';
import { type Flags, loadSettings } from '../service/config/settings.js';
import { withNonBlockingOutput } from '../base/exit.js';
import { LOG_FORMATS, LOG_LEVELS } from '../base/log.js';
import { runDaemon } from '../service/run.js';
import { collect, defineOption, doubtOption, includeOption, ramSeedOption } from './source-options.js';

const EXAMPLES = `
Examples:
  m8hub serve                                    the built-in hub, on loopback
  m8hub serve --firmware mouse.hex               your own firmware
  m8hub serve --port 1=loopback                  with a serial port that echoes
  m8hub serve --port 2=usbip://192.0.2.7/3-1     with another exporter's device
  m8hub serve --port 3=script:keys.mjs           with a device written in JavaScript
  m8hub serve --monitor 8240                     watch it in a browser
  m8hub serve --capture - | wireshark -k -i -    watch its transfers
  m8hub serve --config m8hub.toml --validate     check that it would start
  m8hub serve --listen 0.0.0.0 --allow 192.0.2.0/24`;

async function validateOnly(flags: Flags): Promise<void> {
  const settings = loadSettings(flags);
  for (const warning of new Set(settings.hubs.flatMap(({ firmware }) => firmware.warnings))) console.error(warning);
  const { validate } = await import('../service/validate.js');
  console.log(await validate(settings));
}

/** Adds the flags that configure a daemon, which `m8hub serve` and `m8hub try` share. */
export function withDaemonOptions(command: Command): Command {
  return command
    .option('--config <file>', 'a TOML file of settings; flags override it, and SIGHUP reads it again')
    .option('--firmware <file>', 'source or an image (default: the built-in hub)')
    .option('--eeprom <file>', 'put a 24C02 with these contents on the I2C pins')
    .addOption(defineOption())
    .addOption(includeOption())
    .addOption(doubtOption())
    .addOption(ramSeedOption())
    .option(
      '--port <n=device>',
      'plug a device into a port: keyboard, mouse, loopback, disk:16M, disk:FILE, serial:tcp://HOST:PORT, ' +
        'serial:exec:COMMAND, clone:FILE, script:FILE, usbip://HOST[:PORT]/BUSID or a declared name; may be repeated',
      collect,
    )
    .option(
      '--device <name=device>',
      'declare a device, for --port and m8hub ctl plug to name; may be repeated',
      collect,
    )
    .option(
      '--listen <host:port>',
      'where to listen; a port alone is on loopback; may be repeated (default: port 3240 of loopback)',
      collect,
    )
    .option('--allow <cidr>', 'who may connect; may be repeated, and is needed beyond loopback', collect)
    .option('--control <path>', 'where to put the socket for m8hub ctl')
    .option('--monitor [host:port]', 'serve a page that shows the hubs live, and /metrics, on loopback (port 8240)')
    .option('--capture <file>', 'write the transfers for Wireshark, as pcapng; the file may be a pipe, or -')
    .option('--trace <file>', 'write the pins, ports, interrupts and frames, as VCD')
    .option('--record <file>', 'record the inputs and answers of the hub, for m8hub replay and the debugger')
    .option(
      '--ring-size <size>',
      'split captures and traces into files of this size, such as 100MB, and delete the oldest',
    )
    .option('--ring-files <count>', 'how many of those files to keep, for each output (default: 10)')
    .option('--keep-remote-wakeup', 'let the host see that the hub or its devices offer remote wake-up')
    .option('--log-level <level>', `the lowest level to log: ${LOG_LEVELS.join(', ')} (default: info)`)
    .option('--log-format <format>', `the format of the log: ${LOG_FORMATS.join(' or ')} (default: text)`)
    .option('--validate', 'check the settings and firmware, without opening a port or writing a file');
}

export function serveCommand(): Command {
  return withDaemonOptions(new Command('serve'))
    .description('run firmware and export it over USB/IP')
    .addHelpText('after', EXAMPLES)
    .action((flags: Flags) => (flags.validate ? validateOnly(flags) : withNonBlockingOutput(() => runDaemon(flags))));
}
