/** Rules that have no test of their own, because they are monitored during every test. */
import type { Diagnostic } from '../../../machine/diagnostic.js';
import type { Rule } from './rule.js';
import { deviceKey, type TestCase } from '../harness/test-case.js';

interface DiagnosticRule {
  readonly rule: Rule;
  readonly expected: string;
  /** A crash is a failure after which later failures are not reported, because they are its consequences. */
  readonly weight: 'crash' | 'failure' | 'warning';
  /** How the diagnostic's address relates to the finding. By default, it is the faulty instruction. */
  readonly clue?: string;
}

function datasheet(id: string, title: string): Rule {
  return { id, section: 'datasheet', title };
}

const FORCED_PORT = datasheet(
  'forced-port',
  "A port's lines are forced only while it carries no traffic and the chip is awake",
);

/** Maps each kind of chip diagnostic to the rule that it breaks. Every rule here appears in the report. */
const DIAGNOSTIC_RULES: Record<Diagnostic['kind'], DiagnosticRule> = {
  toggle: {
    rule: { id: 'data-toggle', section: '8.6', title: 'Data toggles alternate' },
    expected: 'the toggle that is due',
    weight: 'crash',
  },
  watchdog: {
    rule: datasheet('watchdog', 'The watchdog is fed'),
    expected: 'a write to the watchdog every 8 ms',
    weight: 'crash',
    clue: 'where the CPU was',
  },
  halt: { rule: datasheet('halt', 'The CPU executes no HALT'), expected: 'a CPU that keeps running', weight: 'crash' },
  opcode: {
    rule: datasheet('opcode', 'The CPU executes no unassigned opcode'),
    expected: 'an instruction',
    weight: 'crash',
  },
  stack: {
    rule: datasheet('stack', 'The stacks stay clear of each other and of the FIFOs'),
    expected: 'room for both stacks',
    weight: 'crash',
  },
  register: {
    rule: datasheet('reserved-register', 'Reserved registers are left alone'),
    expected: 'a register of this chip',
    weight: 'warning',
  },
  bits: {
    rule: datasheet('reserved-bits', 'Reserved bits are written as 0'),
    expected: 'a 0 in each reserved bit',
    weight: 'failure',
  },
  count: {
    rule: datasheet('fifo-count', "No endpoint's byte count is larger than its FIFO"),
    expected: 'a count that fits the FIFO',
    weight: 'crash',
  },
  force: { rule: FORCED_PORT, expected: 'a port that is disabled or suspended while it is forced', weight: 'warning' },
  suspend: { rule: FORCED_PORT, expected: 'port control at 0 before a suspend', weight: 'failure' },
};

export const WATCHED_RULES: readonly Rule[] = [
  { id: 'request-time', section: '9.2.6.4', title: 'Each stage of a request ends in time' },
  ...new Map(Object.values(DIAGNOSTIC_RULES).map(({ rule }) => [rule.id, rule])).values(),
  { id: 'run-length', section: '9.2.6', title: 'The check ends within its limit of instructions' },
];

export function watchDiagnostics(test: TestCase): void {
  test.bench.machine.diagnostics.listen(({ kind, message, address, branches }) => {
    // A watchdog reset always follows a HALT, so it is not a separate bug.
    if (kind === 'watchdog' && test.chip.power.state === 'halted') return;
    const { rule, expected, weight, clue = 'the instruction' } = DIAGNOSTIC_RULES[kind];
    const observation = { expected, seen: message, location: { address, branches, clue }, ruleKey: deviceKey(rule.id) };
    test.recordDiagnostic(weight === 'warning' ? 'warning' : 'failure', observation, weight === 'crash');
  });
}
