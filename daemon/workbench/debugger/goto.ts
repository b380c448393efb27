/** The console's commands for moving about in a recording. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { quote } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import type { Debuggee } from '../../service/control/debuggee.js';
import { RecordingDebuggee } from './recording-debuggee.js';

export const GOTO_HELP = `goto TIME                   go to a time of the recording, such as 12.5 or 300ms, or to start or end
goto request NUMBER         go to where the host made that request
back                        go back by one instruction, into a call too
time                        tell the time`;

const UNIT_MS: Readonly<Record<string, number>> = { us: 0.001, µs: 0.001, ms: 1, s: 1000, m: 60_000, min: 60_000 };

export function asRecording(debuggee: Debuggee): RecordingDebuggee {
  if (debuggee instanceof RecordingDebuggee) return debuggee;
  throw new UserError('only a recording can go back; make one with --record, and launch it as "recording"');
}

export function goTo(recording: RecordingDebuggee, words: string): string {
  const [, request] = /^(?:request|req|#)\s*#?(\d+)$/i.exec(words) ?? [];
  const [, count, unit = 's'] = /^(?:time\s+)?(\d+\.?\d*|\.\d+)\s*([uµm]?s|m|min)?$/.exec(words.toLowerCase()) ?? [];
  if (request) recording.goToRequest(Number(request));
  else if (count) recording.goToCycle(Math.round(Number(count) * UNIT_MS[unit] * CYCLES_PER_MS));
  else if (/^(start|end)$/i.test(words)) recording.goToCycle(/^start$/i.test(words) ? 0 : Infinity);
  else throw new UserError(`goto takes a time, "request NUMBER", "start" or "end"${words && `, not ${quote(words)}`}`);
  return 'going there';
}
