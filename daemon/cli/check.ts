/** `m8hub check`: tests firmware against the rules of USB 1.1. */
import { Command } from 'commander';
import { messageOf, UserError } from '../../common/errors.js';
import type { SourceFlags } from '../base/source-flags.js';
import { named, parseSeed } from '../base/words.js';
import { loadSettings } from '../service/config/settings.js';
import { DEFAULTS, parseRounds } from '../workbench/check/options.js';
import { JunitFile } from './junit-file.js';
import { LcovFile } from './lcov-file.js';
import { showProgress } from './progress.js';
import { defineOption, doubtOption, includeOption, ramSeedOption } from './source-options.js';
import { reportStream } from './standard-output.js';

const EXAMPLES = `
Examples:
  m8hub check my-hub.asm
  m8hub check my-hub.hex --junit check.xml
  m8hub check my-hub.asm --seed 7 --rounds 500
  m8hub check my-hub.asm --lcov lcov.info
  m8hub check --config m8hub.toml            the firmware and board of that file's first hub`;

interface CheckFlags extends SourceFlags {
  readonly config?: string;
  readonly eeprom?: string;
  readonly doubt?: readonly string[];
  readonly ramSeed?: string;
  readonly allDoubts?: boolean;
  readonly all?: boolean;
  readonly json?: boolean;
  readonly junit?: string;
  readonly lcov?: string;
  readonly seed?: string;
  readonly rounds?: string;
}

function inputsOf(path: string | undefined, { config, eeprom }: CheckFlags): string[] {
  return [path, config, eeprom].flatMap((file) => file ?? []);
}

function junitFileOf(path: string | undefined, flags: CheckFlags): JunitFile | undefined {
  const { config, junit } = flags;
  if (junit === undefined) return undefined;
  return new JunitFile(junit, path ?? config ?? 'the built-in hub', inputsOf(path, flags));
}

async function run(path: string | undefined, flags: CheckFlags): Promise<void> {
  const { allDoubts, all, json } = flags;
  const junit = junitFileOf(path, flags);
  // Refuse a clash of outputs before the JUnit file is touched.
  reportStream([junit?.target], json);
  try {
    const seed = named('--seed', parseSeed, flags.seed ?? DEFAULTS.seed);
    const rounds = flags.rounds === undefined ? undefined : named('--rounds', parseRounds, flags.rounds);
    const [{ firmware, wiring }] = loadSettings({ ...flags, firmware: path }).hubs;
    for (const warning of firmware.warnings) console.error(warning);
    junit?.begin(firmware);
    const lcov = flags.lcov === undefined ? undefined : new LcovFile(flags.lcov, firmware, inputsOf(path, flags));
    const output = reportStream([junit?.target, lcov?.target], json);
    const options = { seed, rounds, coverage: lcov?.coverage };
    const { check, checkAllDoubts, formatReport } = await import('../workbench/library/index.js');
    const report = allDoubts
      ? checkAllDoubts(firmware, wiring, options, showProgress)
      : check(firmware, wiring, options);
    if (allDoubts) showProgress('');
    output.write(json ? `${JSON.stringify(report, undefined, 2)}\n` : formatReport(report, { all }));
    process.exitCode = report.passed ? 0 : 1;
    lcov?.save();
    junit?.finish(report);
  } catch (error) {
    junit?.fail(messageOf(error));
    throw error;
  }
}

/** Writes a usage error to the JUnit file, so that CI does not read an earlier run's report. */
function reportMisuse(command: Command, cause: string): void {
  try {
    junitFileOf(undefined, command.opts())?.fail(cause);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
}

export function checkCommand(): Command {
  const command = new Command('check');
  return command
    .description('test firmware against USB 1.1, in emulated time; the exit status is 1 if it fails')
    .argument('[firmware]', 'source or an image (default: the built-in hub)')
    .option('--config <file>', "take the board, and the firmware if none is named, from this file's first hub")
    .option('--eeprom <file>', 'put a 24C02 with these contents on the I2C pins')
    .addOption(defineOption())
    .addOption(includeOption())
    .addOption(doubtOption())
    .addOption(ramSeedOption())
    .option('--seed <number>', `the seed of the random request sequences (default: ${DEFAULTS.seed})`)
    .option('--rounds <count>', `how many random sequences to run; 0 for none (default: ${DEFAULTS.rounds})`)
    .option('--all-doubts', 'check again with each --doubt, and with random initial RAM')
    .option('--all', 'list every rule, not only those that fail or warn')
    .option('--json', 'print the report as JSON')
    .option('--junit <file>', 'also write the report as JUnit XML; - is standard output')
    .option('--lcov <file>', "write the firmware's line and branch coverage, for editors and genhtml")
    .addHelpText('after', EXAMPLES)
    .exitOverride(({ exitCode, message }) => (exitCode === 0 ? undefined : reportMisuse(command, message)))
    .action(run);
}
