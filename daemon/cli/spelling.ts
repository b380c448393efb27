/** Accepts commands and flags in any letter case, and with their words joined by dashes, underscores or nothing. */
import type { Command, Option } from 'commander';
import { fold, named, parseSwitch } from '../base/words.js';

function findOption(command: Command | null, name: string): [Command, Option] | undefined {
  if (!command) return undefined;
  const option = command.options.find(({ long, short }) => short === name || fold(long) === fold(name));
  return option ? [command, option] : findOption(command.parent, name);
}

/**
 * Rewrites commands and flags in the spelling that commander knows, and leaves values and unknown words alone. It also
 * accepts `--switch=off`, and "--flag value" as one argument, as editors' launch settings often have it.
 */
export function respell(program: Command, typed: readonly string[]): string[] {
  const words: string[] = [];
  let command = program;
  for (let at = 0; at < typed.length; at++) {
    const word = typed[at];
    if (word === '--') return [...words, ...typed.slice(at)];
    const [, name, value] = /^(--?[a-z][\w-]*)(?:(?:=| +)(.*))?$/is.exec(word) ?? [];
    const [owner, option] = (name && findOption(command, name)) || [];
    if (!owner || !option || (value !== undefined && name === option.short)) {
      const next = command.commands.find((one) => fold(one.name()) === fold(word));
      words.push(next?.name() ?? word);
      command = next ?? command;
      continue;
    }
    const flag = option.long ?? name;
    if (value === undefined) {
      words.push(flag);
      if (option.required && at + 1 < typed.length) words.push(typed[++at]);
    } else if (option.required || option.optional) words.push(`${flag}=${value}`);
    else if (named(flag, parseSwitch, value)) words.push(flag);
    else owner.setOptionValue(option.attributeName(), option.negate);
  }
  return words;
}
