/** Parses expressions into postfix form, and evaluates them in 32-bit integers, without recursion. */
import { LineError } from '../problems.js';
import { quote } from '../../common/text.js';
import { isWord, textOf, unquote, type Operand } from './syntax.js';

type Unary = (value: number) => number;
type Binary = (left: number, right: number) => number;
/** Numbers stay words until evaluation, because a label such as `each` or `1d` takes precedence over them. */
type Step = { word: string } | { value: number } | { unary: Unary } | { binary: Binary };
export type Expression = readonly Step[];

function divide(left: number, right: number): number {
  if (right === 0) throw new LineError('division by zero');
  return left / right;
}

const UNARY = new Map<string, Unary>([
  ['~', (value) => ~value],
  ['-', (value) => -value],
  ['+', (value) => value],
]);

const BINARY = new Map<string, { precedence: number; binary: Binary }>([
  ['*', { precedence: 5, binary: Math.imul }],
  ['/', { precedence: 5, binary: divide }],
  ['+', { precedence: 4, binary: (left, right) => left + right }],
  ['-', { precedence: 4, binary: (left, right) => left - right }],
  ['&', { precedence: 3, binary: (left, right) => left & right }],
  ['^', { precedence: 2, binary: (left, right) => left ^ right }],
  ['|', { precedence: 1, binary: (left, right) => left | right }],
]);

const MAX_NESTING = 128;

/** The value of a word that reads as a number: decimal, or with the suffix d, h or b. */
export function numberOf(word: string): number | undefined {
  if (/^[0-9a-f]+h$/i.test(word)) return parseInt(word, 16);
  if (/^[01]+b$/i.test(word)) return parseInt(word, 2);
  if (/^\d+d?$/i.test(word)) return parseInt(word, 10);
  return undefined;
}

function characterValue(token: string): number {
  const codes = Array.from(unquote(token), (character) => character.charCodeAt(0));
  if (codes.length > 2 || codes.some((code) => code > 0xff)) {
    throw new LineError(`single quotes hold one or two ASCII characters, not ${quote(token.slice(1, -1))}`);
  }
  return codes.reduce((value, code) => (value << 8) | code, 0);
}

/** `here` is the value of `$`. */
export function parseExpression(operand: Operand, here: number): Expression {
  const steps: Step[] = [];
  let next = 0;
  const peek = (): string => operand.at(next)?.text ?? '';

  function unexpected(expected: string): LineError {
    if (operand.length === 0) return new LineError('an operand is missing');
    const found = peek();
    if (found.startsWith('"')) return new LineError('a string is not a value; store it with DS or DSU');
    if (/^[<>=!%]$/.test(found)) return new LineError(`${quote(found)} is not an operator; CYASM has ~ * / + - & ^ |`);
    return new LineError(`expected ${expected} ${found ? `at ${quote(found)} in` : 'after'} ${quote(textOf(operand))}`);
  }

  function parseTerm(depth: number): void {
    if (depth > MAX_NESTING) throw new LineError(`the expression nests over ${MAX_NESTING} deep; split it with EQU`);
    const text = peek();
    const unary = UNARY.get(text);
    if (!unary && !isWord(text) && !/^[($']/.test(text)) throw unexpected('a value');
    next++;
    if (unary) {
      parseTerm(depth + 1);
      steps.push({ unary });
    } else if (text === '(') {
      parseFrom(1, depth + 1);
      if (peek() !== ')') throw unexpected("')'");
      next++;
    } else if (isWord(text)) {
      steps.push({ word: text });
      if (peek() === ':') next++;
    } else {
      steps.push({ value: text === '$' ? here : characterValue(text) });
    }
  }

  function parseFrom(precedence: number, depth: number): void {
    parseTerm(depth);
    for (;;) {
      const operator = BINARY.get(peek());
      if (!operator || operator.precedence < precedence) return;
      next++;
      parseFrom(operator.precedence + 1, depth);
      steps.push(operator);
    }
  }

  parseFrom(1, 0);
  if (next < operand.length) throw unexpected('an operator');
  return steps;
}

export function wordsOf(expression: Expression): string[] {
  return expression.flatMap((step) => ('word' in step ? [step.word] : []));
}

/** Returns undefined if any word in the expression has no value. */
export function evaluate(expression: Expression, valueOf: (word: string) => number | undefined): number | undefined {
  const stack: (number | undefined)[] = [];
  for (const step of expression) {
    if ('word' in step) stack.push(valueOf(step.word));
    else if ('value' in step) stack.push(step.value);
    else if ('unary' in step) {
      const value = stack.pop();
      stack.push(value === undefined ? undefined : step.unary(value) | 0);
    } else {
      const [left, right] = stack.splice(-2);
      stack.push(left === undefined || right === undefined ? undefined : step.binary(left, right) | 0);
    }
  }
  return stack[0];
}
