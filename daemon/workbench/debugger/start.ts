/** The three ways to get a debuggee: launch a daemon in this process, open a recording, or attach to a daemon. */
import type { Writable } from 'node:stream';
import { systemCause, UserError } from '../../../common/errors.js';
import { loadFirmware } from '../../../firmware/load.js';
import { type Flags, loadSettings, type ServiceSettings } from '../../service/config/settings.js';
import { pickDaemon } from '../../service/control/client.js';
import { parseBusid } from '../../base/address.js';
import { parsePath, parseSocketPath } from '../../base/path.js';
import { checked, list, parsed, table, through } from '../../base/shapes.js';
import { sourceOptionsOf } from '../../base/source-flags.js';
import { parseSwitch, refuse, wholeNumber } from '../../base/words.js';
import { Service } from '../../service/service.js';
import { debugRemote } from '../../service/control/remote-debuggee.js';
import { debugHub, type Debuggee } from '../../service/control/debuggee.js';
import { Recording } from '../replay/recording.js';
import { RecordingDebuggee } from './recording-debuggee.js';

export type FlagParser = (words: readonly string[]) => Flags;

export interface Started {
  readonly debuggee: Debuggee;
  /** What to do once the editor has sent its breakpoints. */
  readonly first: 'go' | 'pause' | 'step' | undefined;
  /** Whether breakpoints are to be ignored. */
  readonly noDebug?: boolean;
}

/** Splits a command line at the spaces that are not in quotes. */
function wordsOf(line: string): string[] {
  if (/["']/.test(line.replace(/"[^"]*"|'[^']*'/g, ''))) refuse(line, 'each quote to be closed');
  return (line.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? []).map((word) => word.replace(/(["'])(.*?)\1/gs, '$2'));
}

const path = parsed(parsePath);
const flag = parsed(parseSwitch);
const args = through(
  (value) => (typeof value === 'string' ? wordsOf(value) : value),
  list(parsed((word) => (typeof word === 'string' || typeof word === 'number' ? `${word}` : refuse(word, 'a word')))),
);
// Editors add keys of their own, so unknown keys are accepted.
const KEYS = { open: true, synonyms: { stopAtEntry: 'stopOnEntry' } } as const;
const machine = parsed(wholeNumber(1, 2 ** 32));
const LAUNCH = table(
  { program: path, recording: path, machine, args, cwd: path, stopOnEntry: flag, noDebug: flag },
  KEYS,
);
const ATTACH = table({ control: parsed(parseSocketPath), hub: parsed(parseBusid), stopOnEntry: flag }, KEYS);

/** The first hub is the one that is debugged. */
function holdFirst(settings: ServiceSettings): ServiceSettings {
  if (settings.log.toStderr)
    throw new UserError('args: standard output is taken by the debugger; record to a file or a pipe');
  return { ...settings, hubs: settings.hubs.map((hub, index) => (index === 0 ? { ...hub, held: true } : hub)) };
}

/** Without a number, it opens the last machine. Only the flags that name and assemble other firmware are used. */
function openRecording(path: string, machine: number | undefined, flags: Flags, output: Writable): RecordingDebuggee {
  const firmware = flags.firmware === undefined ? undefined : loadFirmware(flags.firmware, sourceOptionsOf(flags));
  const recording = new Recording(path);
  try {
    const recorded = new RecordingDebuggee(recording, recording.part(machine ?? recording.parts.length), firmware);
    for (const line of [recorded.extent, recording.warning, recording.damage?.message])
      if (line) output.write(`${line}\n`);
    return recorded;
  } catch (error) {
    recording.close();
    throw recording.userErrorFor(error);
  }
}

export async function launch(
  unchecked: unknown,
  parseFlags: FlagParser,
  /** Where the daemon's log goes. */
  output: Writable,
): Promise<Started> {
  const {
    program,
    recording,
    machine,
    args = [],
    cwd,
    stopOnEntry,
    noDebug,
  } = checked(LAUNCH, unchecked ?? {}, 'launch');
  try {
    if (cwd !== undefined) process.chdir(cwd);
  } catch (error) {
    throw new UserError(`cwd: ${cwd}: ${systemCause(error)}`);
  }
  const flags = { ...parseFlags(args), ...(program !== undefined && { firmware: program }) };
  const first = stopOnEntry && !noDebug ? 'step' : 'go';
  if (recording !== undefined) return { debuggee: openRecording(recording, machine, flags, output), first, noDebug };
  if (machine !== undefined) throw new UserError('machine: that picks a part of a recording, and none is named');
  const service = new Service(() => holdFirst(loadSettings(flags)), output);
  await service.start();
  const [hub] = service.daemon.hubs.values();
  const debuggee = { ...debugHub(hub), close: () => service.stop() };
  return { debuggee, first, noDebug };
}

export async function attach(unchecked: unknown, print: (text: string) => void): Promise<Started> {
  const { control, hub, stopOnEntry } = checked(ATTACH, unchecked ?? {}, 'attach');
  const path = control ?? (await pickDaemon((text) => print(`${text}\n`)));
  return { debuggee: await debugRemote(path, hub), first: stopOnEntry ? 'pause' : undefined };
}
