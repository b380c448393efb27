/** Error recovery for the mistakes that CYASM accepts. Each is corrected to what CYASM would read, with a warning. */
import { quote } from '../../common/text.js';
import { isMnemonic } from './instructions.js';
import { isClosed, isWord, parseStatement, textOf, type Operand, type Statement, type Token } from './syntax.js';

type Warn = (cause: string) => void;

/** How much of its line a directive reads. */
const READS = new Map<string, 'nothing' | 'token' | 'operand'>([
  ...['ELSE', 'ENDIF', 'ENDM', 'XPAGEON', 'XPAGEOFF'].map((name) => [name, 'nothing'] as const),
  ...['CPU', 'DEFINE', 'IFDEF', 'IFNDEF', 'DS', 'DSU', 'INCLUDE'].map((name) => [name, 'token'] as const),
  ...['EQU', 'ORG', 'IF', 'FILLROM'].map((name) => [name, 'operand'] as const),
]);

const tokensOf = (text: string): Operand => parseStatement(text).tokens;
const count = (operand: Operand, token: string): number => operand.filter(({ text }) => text === token).length;

function dropSurplus({ keyword, tokens, label, operands }: Statement, warn: Warn): readonly Operand[] {
  const reads = READS.get(keyword);
  const first = operands.at(0) ?? [];
  if (!reads || (reads !== 'nothing' && first.length === 0)) return operands;
  // The first token is neither a name nor a string, which is reported as an error later.
  if (reads === 'token' && !isWord(first[0].text) && !first[0].text.startsWith('"')) return operands;
  const kept = first.slice(0, { nothing: 0, token: 1, operand: first.length }[reads]);
  const surplus = tokens.slice((label === undefined ? 1 : 3) + kept.length);
  if (surplus.length > 0) warn(`${quote(textOf(surplus))} is ignored after ${keyword}, as CYASM ignores it`);
  return kept.length > 0 ? [kept] : [];
}

function closeDelimiters(operand: Operand, warn: Warn): Operand {
  const last: Token | undefined = operand.at(-1);
  if (operand[0]?.text.startsWith('"') && !isClosed(operand[0].text)) {
    warn('the closing " is missing; as in CYASM, the string runs to the end of the line');
    return [{ ...operand[0], text: `${operand[0].text.replace(/\r+$/, '')}"` }];
  }
  const missing = count(operand, '(') - count(operand, ')');
  if (!last || missing <= 0) return operand;
  warn(`a ) is missing from ${quote(textOf(operand))}; as in CYASM, it is taken to stand at the end`);
  const bracket = last.text === ']' ? [last] : [];
  const added = Array<Token>(missing).fill({ text: ')', column: last.column });
  return [...operand.slice(0, operand.length - bracket.length), ...added, ...bracket];
}

function recoverInstruction(statement: Statement, warn: Warn): Statement {
  const { keyword, operands } = statement;
  const shape = operands.map((operand) => operand.map(({ text }) => text.toUpperCase()).join('')).join();
  if (keyword === 'SWAP' && shape === 'A,PSP') {
    warn('there is no SWAP A,PSP; as in CYASM, it becomes MOV PSP,A, which leaves A as it was');
    return { ...statement, keyword: 'MOV', operands: [tokensOf('PSP'), tokensOf('A')] };
  }
  if (keyword.startsWith('IO') && operands.length === 1 && /^\[(?!X[-+\]]).+\]$/.test(shape)) {
    const form = keyword === 'IOWX' ? '[X+address]' : 'an address with no brackets';
    warn(`${keyword} takes ${form}; as in CYASM, ${quote(textOf(operands[0]))} is read as that`);
    return { ...statement, operands: [operands[0].slice(1, -1)] };
  }
  return statement;
}

/** Corrects an instruction or a directive. Do not pass a MACRO line or a macro call, whose operands are text. */
export function recover(statement: Statement, warn: Warn): Statement {
  const operands = dropSurplus(statement, warn).map((operand) => closeDelimiters(operand, warn));
  return isMnemonic(statement.keyword)
    ? recoverInstruction({ ...statement, operands }, warn)
    : { ...statement, operands };
}
