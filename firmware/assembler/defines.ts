/** Applies the `-d` options: symbols for IFDEF, and constants that override the source's own. */
import { LineError, type Place } from '../problems.js';
import { quote } from '../../common/text.js';
import { type Expression, parseExpression } from './expression.js';
import type { Layout } from './layout.js';
import { parseStatement } from './syntax.js';

function parseValue(name: string, value: string): Expression {
  try {
    return parseExpression(parseStatement(value.replace(/\b0x([0-9a-f]+)\b/gi, '0$1h')).tokens, 0);
  } catch (error) {
    throw error instanceof LineError ? new LineError(`the value given to ${quote(name)}: ${error.message}`) : error;
  }
}

/** A name's last value wins. Returns a function to call after assembly, which warns of unused values. */
export function applyDefines(defines: readonly string[], top: Place, layout: Layout): () => void {
  const { symbols, problems } = layout;
  const values = new Map<string, string>();
  for (const [name, value] of defines.map((define) => define.split(/=(.*)/s))) {
    layout.definedSymbols.add(name, top);
    if (value !== undefined) values.set(name, value);
  }
  for (const [name, value] of values) {
    problems.attempt(top, () => symbols.defineConstant(name, top, () => parseValue(name, value)));
    symbols.lock(name);
  }
  return () => {
    for (const { name } of symbols.all().filter(({ name, uses }) => values.has(name) && uses === 0)) {
      problems.warn(top, `${quote(name)} is given a value, but the source never uses it`);
    }
  };
}
