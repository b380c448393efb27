/** Recordings, for a user's tests. */
import { z } from 'zod';
import { parsePath } from '../../base/path.js';
import { integer, parsed, record, verify } from '../../base/shapes.js';
import { FIRMWARE, refuseExtra } from '../../machine/bench/arguments.js';
import { Coverage } from '../../machine/probes/coverage.js';
import { formatReplay as format, type ReplayOptions, type ReplayReport } from '../replay/report.js';

const PATH = parsed((path) => parsePath(path instanceof URL ? path.href : path));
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
  const [name, settings] = [verify('path', PATH, path), verify('options', OPTIONS, options)];
  // Most users of the library need none of the daemon's code, which these bring.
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
