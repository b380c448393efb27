/** Compiles the user's expressions. They have C's operators, the firmware's names, and numbers as in C or CYASM. */
import jsep from 'jsep';
import { hex } from '../../../common/hex.js';
import { numberOf } from '../../../firmware/assembler/expression.js';
import { quote } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import {
  evaluate,
  type Formula,
  type Operator,
  OPERATORS,
  REGISTERS,
  type View,
} from '../../machine/probes/agent/formula.js';
import type { Snapshot } from '../../machine/probes/agent/protocol.js';
import type { Place, Program } from './program.js';

const MAX_CHARACTERS = 500;
/** Each name or number is replaced by a placeholder for the parser, since `0Ah` and `suspend.wait` are not JavaScript. */
const WORD = /[\w.]+/g;

function parseNumber(word: string): number | undefined {
  return /^0(x[0-9a-f]+|b[01]+)$/i.test(word) ? Number(word) : numberOf(word);
}

/**
 * A variable's or an I/O register's name stands for its content. In `[...]`, which reads RAM, and in `io[...]`, it
 * stands for its address, as in the source.
 */
export function compile(text: string, program: Program): Formula {
  if (text.length > MAX_CHARACTERS) throw new UserError(`an expression has at most ${MAX_CHARACTERS} characters`);
  const words: string[] = [];
  const wordOf = (node: jsep.Expression): string =>
    (node.type === 'Identifier' ? words[Number((node as jsep.Identifier).name.slice(1))] : '') ?? '';
  const malformed = (): UserError => new UserError(`${quote(text)} is not an expression; try A == 5 && [X + 20h] != 0`);

  function name(word: string, inBrackets: boolean): Formula {
    const place = program.places.get(word);
    if (place) return inBrackets ? [place.address] : [place.address, place.space];
    const value =
      program.firmware.symbols.get(word)?.value ??
      REGISTERS.find((one) => one === word.toUpperCase()) ??
      parseNumber(word);
    if (value === undefined)
      throw word ? new UserError(`${quote(word)} is not a name, a register or a number`) : malformed();
    if (typeof value === 'number' && value > 0xffffffff) throw new UserError(`${quote(word)} does not fit in 32 bits`);
    return [value];
  }

  function operator(symbol: string): Operator {
    if (!OPERATORS.includes(symbol as Operator)) throw malformed();
    return symbol as Operator;
  }

  function walk(expression: jsep.Expression, inBrackets: boolean): Formula {
    const node = expression as jsep.CoreExpression;
    switch (node.type) {
      case 'Identifier':
        return name(wordOf(node), inBrackets);
      case 'UnaryExpression':
        return [...walk(node.argument, inBrackets), operator(node.operator === '-' ? 'negate' : node.operator)];
      case 'BinaryExpression':
        return [...walk(node.left, inBrackets), ...walk(node.right, inBrackets), operator(node.operator)];
      case 'ArrayExpression':
        if (node.elements.length === 1 && node.elements[0]) return [...walk(node.elements[0], true), 'ram'];
        break;
      case 'MemberExpression':
        if (wordOf(node.object) === 'io') return [...walk(node.property, true), 'io'];
    }
    throw malformed();
  }

  try {
    return walk(jsep(text.replace(WORD, (word) => `_${words.push(word) - 1}`)), false);
  } catch (error) {
    throw error instanceof UserError ? error : malformed();
  }
}

export function viewOf({ registers, ram, io }: Snapshot): View {
  return { register: (name) => registers[name], ram: (address) => ram[address], io: (address) => io[address] };
}

/** The value of a formula that does not depend on the chip's state. */
function constant(formula: Formula, text: string): number {
  const refuse = (): never => {
    throw new UserError(`${quote(text)} is not a fixed address`);
  };
  return evaluate(formula, { register: refuse, ram: refuse, io: refuse });
}

/** A label or an address of code, such as `set_address + 4`. */
export function addressIn(text: string, program: Program): number {
  return constant(compile(text, program), text);
}

/** The byte that an expression such as `wValue`, `[20h]` or `io[49h]` reads, if it is of that kind. */
export function placeIn(text: string, program: Program, view?: View): Place | undefined {
  const formula = compile(text, program);
  const space = formula.pop();
  if (space !== 'ram' && space !== 'io') return undefined;
  return { space, address: (view ? evaluate(formula, view) : constant(formula, text)) & 0xff };
}

export function showValue(value: number): string {
  if (value < 0) return `${value}`;
  return hex(value, value > 0xff ? 4 : 2) + (value > 9 ? ` (${value})` : '');
}
