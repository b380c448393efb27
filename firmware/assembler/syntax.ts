/** Splits a source line, `label: MNEMONIC operand, operand ; comment`, into its tokens and fields. */
import { LineError } from '../problems.js';
import { quote } from '../../common/text.js';

export interface Token {
  /** A name or number, a quoted string or character, or one character of punctuation. */
  readonly text: string;
  readonly column: number;
}

export type Operand = readonly Token[];

export interface Statement {
  readonly tokens: readonly Token[];
  readonly label?: string;
  /** The instruction, directive or macro as written, or '' if the line has none. */
  readonly name: string;
  /** `name` in upper case. */
  readonly keyword: string;
  readonly operands: readonly Operand[];
  readonly tooLong: boolean;
}

/** The limit on a line before its comment, which stops a recursive macro's arguments from growing without end. */
export const MAX_STATEMENT_CHARACTERS = 1024;

const TOKEN = /;|\/\/|[\w.#]+|"(?:\\.|[^"\\])*"?|'(?:\\.|[^'\\])*'?|\S/gsu;

export function isWord(text: string): boolean {
  return /^[\w.#]/.test(text);
}

/** Never throws, since a line that is skipped or stored in a macro need not be valid. */
export function parseStatement(text: string): Statement {
  const tokens: Token[] = [];
  let tooLong = text.length > MAX_STATEMENT_CHARACTERS && text.trimEnd().length > MAX_STATEMENT_CHARACTERS;
  for (const match of text.slice(0, MAX_STATEMENT_CHARACTERS).matchAll(TOKEN)) {
    if (match[0] === ';' || match[0] === '//') {
      tooLong = false;
      break;
    }
    tokens.push({ text: match[0], column: match.index });
  }

  const label = tokens.at(1)?.text === ':' && isWord(tokens[0].text) ? tokens[0].text : undefined;
  const nameIndex = label === undefined ? 0 : 2;
  const name = tokens.at(nameIndex)?.text ?? '';
  const operands: Token[][] = tokens.length > nameIndex + 1 ? [[]] : [];
  for (const token of tokens.slice(nameIndex + 1)) {
    if (token.text === ',') operands.push([]);
    else operands[operands.length - 1].push(token);
  }
  return { tokens, label, name, keyword: name.toUpperCase(), operands, tooLong };
}

/** The operand as it was written, with any white space turned into spaces. */
export function textOf(operand: Operand): string {
  return operand.reduce((text, token) => text.padEnd(token.column - operand[0].column) + token.text, '');
}

export function isClosed(quoted: string): boolean {
  return /^(["'])(?:\\.|(?!\1)[^\\])*\1$/s.test(quoted);
}

/** The characters between a token's quotes. A backslash makes the next one literal; there are no C escapes. */
export function unquote(text: string): string {
  if (!isClosed(text)) throw new LineError(`the closing ${text[0]} is missing from ${quote(text.trimEnd())}`);
  return text.slice(1, -1).replace(/\\(.)/gs, '$1');
}

/** The items of a list, which may end in a comma. */
export function listOf({ operands }: Statement): readonly Operand[] {
  return operands.length > 1 && operands.at(-1)?.length === 0 ? operands.slice(0, -1) : operands;
}

export function soleOperand({ keyword, operands }: Statement): Operand {
  if (operands.length !== 1) throw new LineError(`${keyword} takes one operand`);
  return operands[0];
}

export function soleWord({ keyword, operands }: Statement): string {
  const [token, ...rest] = operands.flat();
  if (operands.length !== 1 || rest.length > 0 || !isWord(token.text)) throw new LineError(`${keyword} takes one name`);
  return token.text;
}

/** The statement's one operand, with its double quotes still on. */
export function soleString({ keyword, operands }: Statement): string {
  const [token, ...rest] = operands.flat();
  if (operands.length !== 1 || rest.length > 0 || !token.text.startsWith('"')) {
    throw new LineError(`${keyword} takes one string in double quotes`);
  }
  return token.text;
}
