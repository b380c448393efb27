/**
 * The library's `formatReport`, which validates a conformance report from the user's program and formats it as text.
 */
import { z } from 'zod';
import { refuseExtra } from '../../machine/bench/arguments.js';
import { FLAG, record, verify } from '../../base/shapes.js';
import type { Report } from '../check/report/report.js';
import { formatReport as format } from '../check/report/text.js';

const FIELDS = z.object({
  firmware: z.string(),
  results: z.array(z.object({ outcome: z.string(), findings: z.array(z.unknown()) })),
  margins: z.object({}),
});
const REPORT = z.custom<Report>((value) => FIELDS.safeParse(value).success, { error: 'what check returns' });
const OPTIONS = record({ all: FLAG.optional() });

/** Shows the rules that failed or warned, or with `all`, every rule. */
export function formatReport(report: Report, options: { readonly all?: boolean } = {}): string {
  refuseExtra(arguments, 'formatReport(report, options)');
  // `reports.map(formatReport)` passes three arguments, and the second is an index and not the options.
  return format(verify('report', REPORT, report), arguments.length === 3 ? {} : verify('options', OPTIONS, options));
}
