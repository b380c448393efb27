/** The library's functions for replaying a `.m8rec` recording in a user's tests. */
import { z } from 'zod';
import { integer, record, verify } from '../../base/shapes.js';
import { FIRMWARE, refuseExtra } from '../../machine/bench/arguments.js';
import { Coverage } from '../../machine/probes/coverage.js';
import { formatReplay as format, type ReplayOptions, type ReplayReport } from '../replay/report.js';
import { PATH } from './firmware.js';

const OPTIONS = record({
  firmware: FIRMWARE,
  machine: integer(1, 2 ** 32),
  capture: PATH,
  trace: PATH,
  coverage: z.instanceof(Coverage, { error: 'a Coverage' }),
}).partial();
const FIELDS = z.object({ recording: z.string(), answers: z.number(), diagnostics: z.array(z.string()) });
const REPORT = z.custom<ReplayReport>((value) => FIELDS.safeParse(value).success, {
  error: 'what replay gives when it is awaited',
});

/** Plays a recording, by its path or its `file:` URL. Rejects if the file is damaged. */
export async function replay(
  path: string | { readonly href: string },
  options: ReplayOptions = {},
): Promise<ReplayReport> {
  refuseExtra(arguments, 'replay(path, options)');
  const name = verify('path', PATH, path);
  const settings = verify('options', OPTIONS, options);
  // These modules import much of the daemon, which most users of the library do not need, so they load on demand.
  const [{ Recording }, { Replay }] = await Promise.all([
    import('../replay/recording.js'),
    import('../replay/replay.js'),
  ]);
  const recording = new Recording(name);
  try {
    if (recording.damage) throw recording.damage;
    return await new Replay(recording, settings).run();
  } finally {
    recording.close();
  }
}

export function formatReplay(report: ReplayReport): string {
  refuseExtra(arguments, 'formatReplay(report)');
  return format(verify('report', REPORT, report));
}
