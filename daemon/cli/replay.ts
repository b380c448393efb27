/** `m8hub replay`: plays a recording again, with no host. */
import { Command } from 'commander';
import { loadFirmware } from '../../firmware/load.js';
import { UserError } from '../../common/errors.js';
import { parsePath } from '../base/path.js';
import { type SourceFlags, sourceOptionsOf } from '../base/source-flags.js';
import { named, type Parser, wholeNumber } from '../base/words.js';
import { Recording } from '../workbench/replay/recording.js';
import { Replay } from '../workbench/replay/replay.js';
import { formatReplay } from '../workbench/replay/report.js';
import { LcovFile } from './lcov-file.js';
import { showProgress } from './progress.js';
import { defineOption, includeOption } from './source-options.js';
import { reportStream } from './standard-output.js';

const EXAMPLES = `
Examples:
  m8hub serve --record bug.m8rec                    make a recording
  m8hub replay bug.m8rec --capture bug.pcapng       see it in Wireshark
  m8hub replay good.m8rec --firmware my-hub.asm     has a change broken anything?`;

interface ReplayFlags extends SourceFlags {
  readonly firmware?: string;
  readonly machine?: string;
  readonly capture?: string;
  readonly trace?: string;
  readonly lcov?: string;
  readonly json?: boolean;
}

async function play(recording: Recording, flags: ReplayFlags): Promise<void> {
  const read = <T>(key: keyof ReplayFlags, parse: Parser<T>): T | undefined =>
    flags[key] === undefined ? undefined : named(`--${key}`, parse, flags[key]);
  const [source, capture, trace] = [read('firmware', parsePath), read('capture', parsePath), read('trace', parsePath)];
  const machine = read('machine', wholeNumber(1, 2 ** 32));
  if (source === undefined && (flags.define ?? flags.include)) throw new UserError('-d and -I need --firmware');
  const firmware = source === undefined ? undefined : loadFirmware(source, sourceOptionsOf(flags));
  for (const warning of firmware?.warnings ?? []) console.error(warning);
  const covered = firmware ?? recording.startOf(recording.part(machine ?? recording.parts.length)).firmware;
  const lcov = flags.lcov === undefined ? undefined : new LcovFile(flags.lcov, covered, [recording.path]);
  const paths = Object.entries({ '--capture': capture, '--trace': trace, '--lcov': lcov?.target.path });
  const targets = paths.map(([flag, path]) => (path === undefined ? undefined : { flag, path, setsAside: true }));
  const output = reportStream(targets, flags.json);

  let shownPercent = -1;
  const progress = (share: number): void => {
    const percent = Math.floor(100 * share);
    if (percent <= shownPercent) return;
    shownPercent = percent;
    showProgress(`replaying: ${percent} %`);
  };
  const replay = new Replay(recording, { firmware, machine, capture, trace, coverage: lcov?.coverage }, progress);
  const report = await replay.run().finally(() => showProgress(''));
  const passed = report.passed && !recording.damage;
  for (const warning of report.warnings) console.error(warning);
  output.write(flags.json ? `${JSON.stringify({ ...report, passed }, undefined, 2)}\n` : formatReplay(report));
  lcov?.save();
  if (recording.damage) throw recording.damage;
  process.exitCode = passed ? 0 : 1;
}

export function replayCommand(): Command {
  return new Command('replay')
    .description('play a recording again, in emulated time; the exit status is 1 if an answer differs')
    .argument('<recording>', 'a file from m8hub serve --record')
    .option('--firmware <file>', 'play the recorded host against this source or image instead')
    .addOption(defineOption())
    .addOption(includeOption())
    .option('--machine <number>', 'play only this machine; each firmware load or crash starts a new one')
    .option('--capture <file>', 'write the transfers for Wireshark, as pcapng; the file may be a pipe, or -')
    .option('--trace <file>', 'write the pins, ports, interrupts and frames, as VCD')
    .option('--lcov <file>', 'write which lines and branches ran, as LCOV')
    .option('--json', 'print the report as JSON')
    .addHelpText('after', EXAMPLES)
    .action(async (path: string, flags: ReplayFlags) => {
      const recording = new Recording(named('recording', parsePath, path));
      await play(recording, flags).finally(() => recording.close());
    });
}
