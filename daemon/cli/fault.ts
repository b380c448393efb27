/** `m8hub ctl fault` and `m8hub ctl pin`. The daemon parses the values, so that all clients behave alike. */
import { Argument, type Command } from 'commander';
import { HOLDS, parsePort } from '../base/words.js';
import { whyWakeIsUnheard } from '../machine/export/describe-fault.js';
import type { Request } from '../service/control/commands.js';
import type { DaemonStatus } from '../service/control/status.js';

const EXAMPLES = `
Examples:
  m8hub ctl fault over-current 2 on
  m8hub ctl fault drop 1 --rate 5% --seed 7
  m8hub ctl fault stall 1 --endpoint 0x81 --after 3 --count 1
  m8hub ctl fault short 1 --request GET_DESCRIPTOR --value 0x0200 --bytes 9
  m8hub ctl fault delay 1 --request 0x20 --ms 6s
  m8hub ctl fault unplug 1 --endpoint 2 --after 100
  m8hub ctl fault clear`;

/** An argument whose help lists the choices, but which passes any word on, since the daemon accepts other spellings. */
function choice(name: string, choices: readonly string[]): Argument {
  return new Argument(name).choices(choices).argParser((word) => word);
}

export function addFaultCommands(ctl: Command, send: (request: Request) => Promise<unknown>): void {
  const inject = async (fault: object): Promise<void> => {
    await send({ command: 'fault', fault });
  };
  const faults = ctl.command('fault').description('inject a fault').addHelpText('after', EXAMPLES);
  const onPort = (kind: string, description: string): Command =>
    faults
      .command(`${kind} <port>`)
      .description(description)
      .action((port: string, options: object) => inject({ kind, port, ...options }));

  faults
    .command('over-current <port>')
    .description('a port draws too much current, or no longer does')
    .addArgument(choice('[state]', ['on', 'off']).default('on'))
    .action((port: string, on: string) => inject({ kind: 'over-current', port, on }));
  onPort('babble', "the port's device transmits past the end of a frame");
  onPort('bounce', "the port's plug repeatedly loses contact")
    .option('--times <count>', 'how many times (default: 5)')
    .option('--ms <length>', 'the length of each break, and of each contact between (default: 10)');
  const transferFaults = [
    onPort('drop', "the port's transfers get no answer, and end with -EPROTO"),
    onPort('stall', "the port's transfers are stalled, and end with -EPIPE"),
    onPort('delay', "the device's answers come late").option('--ms <length>', 'by how much (default: 100)'),
    onPort('short', "the device's answers are cut short").option('--bytes <count>', 'bytes to keep (default: random)'),
    onPort('damage', 'bits are flipped in the data of transfers').option(
      '--bits <count>',
      'bits to flip in each transfer (default: 1)',
    ),
  ];
  for (const command of transferFaults) {
    command.option('--count <count>', 'end the fault after it has affected this many transfers');
  }
  const unplug = onPort('unplug', "the port's device is unplugged at a transfer, which ends with -EPROTO");
  for (const command of [...transferFaults, unplug]) {
    command
      .option('--endpoint <address>', 'only on this endpoint, such as 0x81 or 1in')
      .option(
        '--request <request>',
        'only this request: a standard one by name, such as GET_DESCRIPTOR, or any bRequest',
      )
      .option('--request-type <byte>', 'only requests with this bmRequestType')
      .option('--value <word>', 'only requests with this wValue')
      .option('--index <word>', 'only requests with this wIndex')
      .option('--after <count>', 'let this many matching transfers pass first')
      .option(
        '--rate <share>',
        'the share of matching transfers to affect, from 0 to 1, or as 5%; 0 ends the fault (default: 1)',
      )
      .option('--seed <number>', 'the same seed picks the same transfers, lengths and bits (default: 0)');
  }
  faults
    .command('wake <port>')
    .description("the port's suspended device signals remote wake-up")
    .action(async (word: string) => {
      const { hubs } = (await send({ command: 'status' })) as DaemonStatus;
      await inject({ kind: 'wake', port: word });
      const [hub, port] = [hubs[0], parsePort(word)];
      const unheard = hub.running && whyWakeIsUnheard(hub.polled, hub.ports[port - 1].suspended);
      if (unheard) console.error(`port ${port}: ${unheard}`);
    });
  for (const [kind, description] of [
    ['suspend', 'the upstream bus goes idle, until it is resumed or woken, or the host makes a request of the hub'],
    ['resume', 'the upstream bus resumes'],
    ['clear', 'end every fault, and release every pin'],
  ]) {
    faults
      .command(kind)
      .description(description)
      .action(() => inject({ kind }));
  }

  ctl
    .command('pin <pin>')
    .description('hold a GPIO pin, such as P1.2, at a level')
    .addArgument(choice('<level>', HOLDS))
    .action((pin: string, level: string) => inject({ kind: 'pin', pin, level }));
}
