/** What CYASM misreads in the text of a line, though the meaning is plain. Each function gives the causes to warn of. */
import { expandTabs, quote } from '../../common/text.js';
import { textOf, type Operand, type Statement } from './syntax.js';

const MAX_COLUMNS = 255;
const TAB_COLUMNS = 8;

const isQuoted = (text: string): boolean => /^["']/.test(text);

/** For every line, whether it is assembled or skipped. */
export function misreadText(text: string): string[] {
  const causes = [];
  if (expandTabs(text.slice(0, 2 * MAX_COLUMNS).replaceAll('\r', ''), TAB_COLUMNS).length > MAX_COLUMNS) {
    causes.push(`CYASM cannot read a line of over ${MAX_COLUMNS} columns; split it`);
  }
  if (text.includes('\x1a')) causes.push('CYASM takes the Ctrl-Z in this line for the end of the file; delete it');
  return causes;
}

/** CYASM loses a ~ or - that another sign follows, and takes a + sign for an addition. */
function hasStackedSigns(operand: Operand): boolean {
  const outline = operand.map(({ text }) => (/^[-+~*/&^|([]$/.test(text) ? text : 'v')).join('');
  return /(?:(?<!v)-|~)[-+~]|[-*/&^|]\+/.test(outline);
}

/** For an instruction or a directive that is assembled. */
export function misreadOperands({ keyword, operands }: Statement): string[] {
  const causes = [];
  if (keyword !== 'INCLUDE' && operands.flat().some(({ text }) => isQuoted(text) && text.includes('\t'))) {
    causes.push('CYASM turns a tab between quotes into spaces; write DB 9');
  }
  for (const operand of operands.filter(hasStackedSigns)) {
    causes.push(`CYASM misreads the signs that follow each other in ${quote(textOf(operand))}; add parentheses`);
  }
  return causes;
}

export function misreadArguments({ operands }: Statement): string[] {
  return operands
    .flat()
    .filter(({ text }) => isQuoted(text) && /[,;\\]/.test(text))
    .map(({ text }) => `CYASM cuts a macro's argument at , ; or \\ even between quotes, as in ${quote(text)}`);
}

/** For a line of a macro's body, as it is written. */
export function misreadBody({ tokens, label, name }: Statement, parameters: readonly string[]): string[] {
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
