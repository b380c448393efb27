/** `m8hub init`: starts a firmware project from one of firmware/templates. */
import { lstatSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { saveOutputs } from '../../common/save.js';
import { printable } from '../../common/text.js';
import { PACKAGE_ROOT } from '../base/package.js';
import { parsePath } from '../base/path.js';
import { named, oneOf } from '../base/words.js';

const TEMPLATES = ['hub', 'compound', 'device'] as const;

const HELP = `
Templates:
  hub         a four-port hub
  compound    a hub with a function of its own, which reports three buttons
  device      no hub: an IN and an OUT endpoint, and vendor requests that write and read

It overwrites nothing. The manual is in
  ${PACKAGE_ROOT}/docs`;

interface File {
  /** The path in the new project. */
  readonly name: string;
  /** The path in firmware/templates. */
  readonly from: string;
  /** If an optional file already exists, it is kept. Any other existing file is an error. */
  readonly optional?: boolean;
}

const filesOf = (template: string): File[] => [
  { name: 'main.asm', from: `${template}/main.asm` },
  { name: 'main.test.mjs', from: `${template}/main.test.mjs` },
  { name: 'm8hub.mjs', from: 'common/m8hub.mjs' },
  { name: '.vscode/launch.json', from: 'common/launch.json', optional: true },
  { name: 'README.md', from: 'common/README.md', optional: true },
];

function contentsOf({ from }: File): string {
  const text = readFileSync(join(PACKAGE_ROOT, 'firmware/templates', from), 'utf8');
  return text.replace("'PACKAGE_JSON'", () => JSON.stringify(join(PACKAGE_ROOT, 'package.json')));
}

/** Whether the path exists. If it cannot be examined, writing it will fail and report the cause. */
function isTaken(path: string): boolean {
  try {
    return Boolean(lstatSync(path));
  } catch {
    return false;
  }
}

function forShell(folder: string): string {
  const word = folder.replace(/^-/, './-');
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function run(given: string, options: { template: string }, command: Command): void {
  const template = named('--template', oneOf(TEMPLATES), options.template);
  const folder = named('the folder', parsePath, given);
  const pathOf = ({ name }: File): string => join(folder, name);
  const files = filesOf(template);
  const kept = files.filter((file) => file.optional && isTaken(pathOf(file)));
  const made = files.filter((file) => !kept.includes(file));
  saveOutputs(made.map((file) => ({ path: pathOf(file), contents: contentsOf(file) })));

  const lines = [
    `${folder}: a ${template} project, with ${made.map(({ name }) => name).join(', ')}`,
    ...kept.map((file) => `${pathOf(file)} was there, and is left as it is`),
    '',
    'Next:',
    ...(resolve(folder) === process.cwd() ? [] : [`  cd ${forShell(folder)}`]),
    '  m8hub check main.asm               test it against USB 1.1',
    '  node --test                        run its own tests',
    '  m8hub serve --firmware main.asm    export it over USB/IP',
  ];
  command.configureOutput().writeOut?.(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function initCommand(): Command {
  return new Command('init')
    .description('start a firmware project: source, tests and a launch file for the debugger')
    .argument('<dir>', 'the folder, which is created if necessary')
    .option('-t, --template <name>', TEMPLATES.join(', '), 'hub')
    .addHelpText('after', HELP)
    .action(run);
}
