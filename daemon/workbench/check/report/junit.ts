/** Formats a conformance report as JUnit XML, for CI systems. */
import junit, { type Builder } from 'junit-report-builder';
import { printable } from '../../../../common/text.js';
import type { Report } from './report.js';
import { findingLines, nameOf } from './text.js';

// The package's types put the builder one level deeper than it is.
const newBuilder = (): Builder => (junit as unknown as Builder).newBuilder();

/** Whether a file that starts with these bytes is a JUnit report that m8hub wrote. */
export function isOwnJunit(start: Buffer): boolean {
  return /^<\?xml [^>]*>\s*<testsuites [^]*?<testcase classname="m8hub\./.test(start.toString());
}

/** The report for a check that could not finish, for example because the source did not assemble. */
export function junitOfError(firmware: string, cause: string): string {
  const builder = newBuilder();
  const lines = cause.split('\n').map(printable);
  const test = builder.testSuite().name(printable(firmware)).testCase();
  test.className('m8hub.check').name('the firmware is checked').error(lines[0], undefined, lines.join('\n'));
  return builder.build();
}

export function junitOf({ firmware, results, margins }: Report): string {
  const builder = newBuilder();
  const suite = builder.testSuite().name(printable(firmware));
  for (const [name, value] of Object.entries(margins)) suite.property(name, `${value}`);
  for (const result of results) {
    const { outcome, section, title, findings, reason } = result;
    const test = suite
      .testCase()
      .className(`m8hub.${section}`)
      .name(`${nameOf(result)}: ${title}`);
    const text = findings.map((finding) => findingLines(finding).join('\n')).join('\n\n');
    if (outcome === 'failed')
      test.failure(`expected ${findings[0].expected}; seen ${findings[0].seen}`).stacktrace(text);
    else if (outcome === 'warned') test.standardOutput(text);
    else if (reason) test.skipped().standardOutput(reason);
  }
  return builder.build();
}
