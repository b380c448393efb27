/** Parses the assembler's options, --define and --include, from flags or from the configuration file. */
import { parsePath } from './path.js';
import { named, refuse } from './words.js';

export interface SourceFlags {
  readonly define?: readonly string[];
  readonly include?: readonly string[];
}

/** Accepts one symbol, an array, or a string of symbols separated by commas or spaces. */
export function parseDefines(value: unknown): string[] {
  return [value]
    .flat()
    .flatMap((one) =>
      typeof one === 'string' || typeof one === 'number'
        ? `${one}`
            .trim()
            .replace(/\s*=\s*/g, '=')
            .split(/[\s,]+/)
        : [one],
    )
    .map((symbol) =>
      typeof symbol === 'string' && /^\w[\w.]*(=.+)?$/.test(symbol)
        ? symbol
        : refuse(symbol, 'SYMBOL or SYMBOL=VALUE, where a symbol is letters, digits, _ and dots'),
    );
}

export function parseFolders(value: unknown): string[] {
  return [value].flat().map(parsePath);
}

/** Converts the flags that were given into options for the assembler. */
export function sourceOptionsOf({ define, include }: SourceFlags): { defines?: string[]; includes?: string[] } {
  return {
    ...(define && { defines: named('--define', parseDefines, define) }),
    ...(include && { includes: named('--include', parseFolders, include) }),
  };
}
