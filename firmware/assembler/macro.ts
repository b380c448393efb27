/** A macro definition, and the substitution of arguments and labels when it is called. */
import { LineError, type Place } from '../problems.js';
import { quote } from '../../common/text.js';
import { isWord, listOf, textOf, type Statement } from './syntax.js';

export interface BodyLine {
  readonly text: string;
  readonly statement: Statement;
  readonly place: Place;
}

export class Macro {
  readonly body: BodyLine[] = [];
  calls = 0;

  private constructor(
    readonly name: string,
    readonly parameters: readonly string[],
    readonly place: Place,
  ) {}

  /** Parses `MACRO name p1,p2`. Parameters may be separated by commas or spaces. */
  static declare({ operands }: Statement, place: Place): Macro {
    const name = operands.at(0)?.at(0);
    if (!name || !isWord(name.text)) throw new LineError('MACRO needs a name: MACRO name parameter, parameter');
    const names = operands.flatMap((operand) => operand.map(({ text }) => text)).slice(1);
    if (!names.every(isWord) || (operands.length > 1 && operands[0].length === 1))
      throw new LineError("a macro's parameters are names with commas between them");
    const repeated = names.find((parameter, index) => names.indexOf(parameter) < index);
    if (repeated) throw new LineError(`the parameter ${quote(repeated)} is named twice`);
    return new Macro(name.text, names, place);
  }

  /** Returns a function that expands one body line for this call. `serial` makes the body's labels unique. */
  bind(call: Statement, serial: number): (line: BodyLine) => string {
    const operands = listOf(call);
    const { name, parameters, body } = this;
    if (operands.length !== parameters.length || operands.some((operand) => operand.length === 0)) {
      throw new LineError(`macro ${quote(name)} takes ${parameters.join(', ') || 'no operand'}`);
    }
    const substitutes = new Map<string, string>();
    for (const { statement } of body) {
      if (statement.label) substitutes.set(statement.label, `${statement.label}#${serial}`);
    }
    for (const [index, parameter] of parameters.entries()) substitutes.set(parameter, textOf(operands[index]));

    return ({ text, statement }) => {
      let result = '';
      let copied = 0;
      const nameToken = statement.tokens.at(statement.label ? 2 : 0);
      for (const token of statement.tokens) {
        const substitute = substitutes.get(token.text);
        // A label may share its name with an instruction: `halt: halt`.
        if (substitute === undefined || (token === nameToken && !parameters.includes(token.text))) continue;
        result += text.slice(copied, token.column) + substitute;
        copied = token.column + token.text.length;
      }
      return result + text.slice(copied);
    };
  }
}
