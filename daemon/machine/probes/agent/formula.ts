/** Expressions in postfix form. They are plain data, so the agent can evaluate one at each hit without the adapter. */

export const REGISTERS = ['A', 'X', 'PC', 'PSP', 'DSP', 'C', 'Z', 'IE'] as const;
export type Register = (typeof REGISTERS)[number];

/** The chip, or a snapshot of it. */
export interface View {
  register(name: Register): number;
  ram(address: number): number;
  io(address: number): number;
}

const UNARY = {
  ram: (address, view) => view.ram(address & 0xff),
  io: (address, view) => view.io(address & 0xff),
  negate: (value) => -value,
  '!': (value) => +!value,
  '~': (value) => ~value,
} satisfies Record<string, (value: number, view: View) => number>;

const BINARY = {
  '*': Math.imul,
  '/': (left, right) => left / right,
  '%': (left, right) => left % right,
  '+': (left, right) => left + right,
  '-': (left, right) => left - right,
  '<<': (left, right) => left << right,
  '>>': (left, right) => left >> right,
  '<': (left, right) => +(left < right),
  '<=': (left, right) => +(left <= right),
  '>': (left, right) => +(left > right),
  '>=': (left, right) => +(left >= right),
  '==': (left, right) => +(left === right),
  '!=': (left, right) => +(left !== right),
  '&': (left, right) => left & right,
  '^': (left, right) => left ^ right,
  '|': (left, right) => left | right,
  '&&': (left, right) => +(left !== 0 && right !== 0),
  '||': (left, right) => +(left !== 0 || right !== 0),
} satisfies Record<string, (left: number, right: number) => number>;

export type Operator = keyof typeof UNARY | keyof typeof BINARY;
export const OPERATORS = [...Object.keys(UNARY), ...Object.keys(BINARY)] as Operator[];
export type Formula = (number | Register | Operator)[];

function isIn<Table extends object>(table: Table, key: PropertyKey): key is keyof Table {
  return key in table;
}

/** It computes in 32-bit integers. A division by zero gives 0. */
export function evaluate(formula: Formula, view: View): number {
  const stack: number[] = [];
  const pop = (): number => stack.pop() ?? 0;
  for (const term of formula) {
    if (typeof term === 'number') stack.push(term | 0);
    else if (isIn(UNARY, term)) stack.push(UNARY[term](pop(), view) | 0);
    else if (isIn(BINARY, term)) {
      const right = pop();
      stack.push(BINARY[term](pop(), right) | 0);
    } else stack.push(view.register(term));
  }
  return pop();
}
