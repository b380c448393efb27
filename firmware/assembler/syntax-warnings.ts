/** Finds syntax that m8hub accepts but CYASM misreads. Each exported function returns the warnings for one line. */
import { expandTabs, quote } from '../../common/text.js';
import { textOf, type Operand, type Statement } from './syntax.js';

const MAX_COLUMNS = 255;
const TAB_COLUMNS = 8;

const isQuoted = (text: string): boolean => /^["']/.test(text);

/** Checks any line, whether it is assembled or skipped. */
export function warningsForText(text: string): string[] {
  const causes = [];
  if (expandTabs(text.slice(0, 2 * MAX_COLUMNS).replaceAll('\r', ''), TAB_COLUMNS).length > MAX_COLUMNS) {
    causes.push(`CYASM cannot read a line of over ${MAX_COLUMNS} columns; split it`);
  }
  if (text.includes('\x1a')) causes.push('CYASM takes the Ctrl-Z in this line for the end of the file; delete it');
  return causes;
}

/** CYASM drops a unary ~ or - that is followed by another sign, and reads a unary + as an addition. */
function hasStackedSigns(operand: Operand): boolean {
  const outline = operand.map(({ text }) => (/^[-+~*/&^|([]$/.test(text) ? text : 'v')).join('');
  return /(?:(?<!v)-|~)[-+~]|[-*/&^|]\+/.test(outline);
}

/** Checks an instruction or a directive that is assembled. */
export function warningsForOperands({ keyword, operands }: Statement): string[] {
  const causes = [];
  if (keyword !== 'INCLUDE' && operands.flat().some(({ text }) => isQuoted(text) && text.includes('\t'))) {
    causes.push('CYASM turns a tab between quotes into spaces; write DB 9');
  }
  for (const operand of operands.filter(hasStackedSigns)) {
    causes.push(`CYASM misreads the signs that follow each other in ${quote(textOf(operand))}; add parentheses`);
  }
  return causes;
}

export function warningsForArguments({ operands }: Statement): string[] {
  return operands
    .flat()
    .filter(({ text }) => isQuoted(text) && /[,;\\]/.test(text))
    .map(({ text }) => `CYASM cuts a macro's argument at , ; or \\ even between quotes, as in ${quote(text)}`);
}

/** Checks a line of a macro's body, before its parameters are replaced. */
export function warningsForBody({ tokens, label, name }: Statement, parameters: readonly string[]): string[] {
  const causes = [];
  if (tokens.some(({ text }) => text.startsWith('"'))) {
    causes.push("CYASM garbles a string in a macro's body; pass it as an argument");
  }
  for (const parameter of parameters.filter((candidate) => candidate === label || candidate === name)) {
    causes.push(`CYASM replaces the parameter ${quote(parameter)} in operands only`);
  }
  if (label !== undefined && tokens[1].column > tokens[0].column + label.length) {
    causes.push(`CYASM needs the colon right after ${quote(label)} in a macro`);
  }
  return causes;
}
