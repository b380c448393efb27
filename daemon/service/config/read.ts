/** Reads a configuration file. Every mistake gets a line that names the file, the key and what was expected. */
import { readFileSync, statSync } from 'node:fs';
import { parse, TomlError } from 'smol-toml';
import { systemCause, UserError } from '../../../common/errors.js';
import { decodeText, printable, splitLines } from '../../../common/text.js';
import { CONFIG, type Config } from './schema.js';

const MAX_FILE_BYTES = 1024 * 1024;
const MAX_NESTING = 16;
const SHOWN_CHARACTERS = 60;
const SHOWN_MISTAKES = 50;

export function readConfig(path: string): Config {
  const checked = CONFIG.safeParse(parseToml(path, readText(path)));
  if (checked.success) return checked.data;
  const lines = checked.error.issues.map(({ path: keys, message }) => {
    const key = keys.filter((one) => typeof one === 'string').join('.');
    return `${key}: ${message}`;
  });
  const rest = lines.splice(SHOWN_MISTAKES);
  if (rest.length > 0) lines.push(`and ${rest.length} more mistakes`);
  throw new UserError(lines.map((line) => printable(`${path}: ${line}`)).join('\n'));
}

function readText(path: string): string {
  let cause: string;
  try {
    const stats = statSync(path);
    if (stats.isFile() && stats.size <= MAX_FILE_BYTES) return decodeText(readFileSync(path));
    cause = stats.isFile() ? 'it is over 1 MiB' : 'it is not a regular file';
  } catch (error) {
    cause = systemCause(error);
  }
  throw new UserError(printable(`${path}: the configuration cannot be read: ${cause}`));
}

function parseToml(path: string, text: string): unknown {
  // Lines that were copied from a web page have no-break spaces around their keys.
  const lines = splitLines(text).map((line) =>
    line.replace(/\r+$/, '').replace(/^[^"'#]*/, (start) => start.replaceAll('\u00a0', ' ')),
  );
  try {
    return parse(lines.join('\n'), { maxDepth: MAX_NESTING });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.split('\n')[0].replace('Invalid TOML document: ', '');
    const line = (lines[error.line - 1] ?? '').trim().slice(0, SHOWN_CHARACTERS);
    throw new UserError(printable(`${path}:${error.line}: not valid TOML: ${cause}, in: ${line}${syntaxHint(line)}`));
  }
}

function syntaxHint(line: string): string {
  if (/"[^"]*\\/.test(line)) return "; a path with backslashes goes in 'single quotes'";
  if (/[“”‘’]/.test(line)) return '; write straight quotes for the curly ones';
  if (/^(;|\/\/)/.test(line)) return '; a comment begins with #';
  if (/^(\{|[\w-]+:( |$))/.test(line)) return '; write key = "value", since this is neither JSON nor YAML';
  return /=\s*(?!true\b|false\b|\d+$)[^"'[{\s][^"']*$/.test(line) ? '; text goes in "quotes"' : '';
}
