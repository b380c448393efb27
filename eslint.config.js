import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

/** What each top-level folder may import, besides itself (docs/architecture.md). */
const MAY_IMPORT = {
  common: [],
  chip: ['common'],
  descriptors: ['common'],
  usbip: ['common', 'descriptors'],
  firmware: ['common', 'chip'],
  daemon: ['common', 'chip', 'descriptors', 'usbip', 'firmware'],
};

/** The folders of daemon/, lowest first. Each may import only those before it, which rules out import cycles. */
const LAYERS = [
  ['base'],
  ['machine/board', 'machine/controller', 'machine/ports', 'machine/devices', 'machine'],
  ['machine/export', 'machine/bench', 'machine/probes', 'machine/probes/agent', 'machine/replay'],
  ['runtime'],
  ['service/full-speed', 'service/processes', 'service/devices/clone', 'service/devices', 'service/backends'],
  ['service/capture', 'service/hubs', 'service/config', 'service/control'],
  ['service/monitor/page', 'service/monitor', 'service'],
  ['workbench/check/report', 'workbench/check/harness', 'workbench/check/explore'],
  ['workbench/check/rules', 'workbench/check'],
  ['host/attach', 'host/install', 'host/guest'],
  ['workbench/replay', 'workbench/live', 'workbench/library', 'workbench/debugger'],
  ['cli'],
].flatMap((folders) => folders.map((folder) => `daemon/${folder}`));

/** Deterministic folders, with no I/O and no wall clock. Each pattern matches the packages that one may import. */
const PURE = {
  chip: /^$/,
  descriptors: /^$/,
  'daemon/machine': /^(node:util|zod|pure-rand\/.*|fastest-levenshtein)$/,
};
const IMPURE_FILES = 'common/(destination|log|save)\\.js|firmware/(read|load)\\.js|base/(?!words|shapes)|usbip/';
const IMPURE_GLOBALS = [
  'Buffer',
  'Date',
  'console',
  'performance',
  'process',
  'setImmediate',
  'setInterval',
  'setTimeout',
];

const isIn = (folder, parent) => `${folder}/`.startsWith(`${parent}/`);

function sourceFolders(top) {
  const files = readdirSync(join(import.meta.dirname, top), { recursive: true });
  return [...new Set(files.filter((file) => file.endsWith('.ts')).map((file) => join(top, file, '..')))];
}

const FOLDERS = Object.keys(MAY_IMPORT).flatMap(sourceFolders);

function mayImport(folder, other) {
  const [top, otherTop] = [folder, other].map((one) => one.split('/')[0]);
  if (top !== otherTop) return MAY_IMPORT[top].includes(otherTop);
  if (top !== 'daemon') return true;
  // host/ is outside the layers, and may import only base/.
  if (isIn(folder, 'daemon/host') && !isIn(other, 'daemon/host')) return other === 'daemon/base';
  return LAYERS.indexOf(other) <= LAYERS.indexOf(folder);
}

function rulesOf(folder) {
  if (isIn(folder, 'daemon') && !LAYERS.includes(folder)) throw new Error(`${folder}/ needs a place in LAYERS`);
  const pathTo = (other) =>
    relative(folder, other)
      .replace(/^(?!\.\.)/, './')
      .replace(/\/$/, '')
      .replaceAll('.', '\\.');
  const allowed = FOLDERS.filter((other) => mayImport(folder, other)).map(pathTo);
  const patterns = [
    { regex: `^(?!(${allowed.join('|')})/[^/]+$)\\.`, message: `${folder}/ may import only what is under it.` },
  ];
  const [, packages] = Object.entries(PURE).find(([parent]) => isIn(folder, parent)) ?? [];
  if (packages) {
    const regex = `^(?!\\.|${packages.source})|/(${IMPURE_FILES})`;
    patterns.push({ regex, message: `${folder}/ has no I/O and no wall clock.` });
  }
  const dynamic = patterns.map(({ regex, message }) => ({
    selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\x2f')}/]`,
    message,
  }));
  return {
    files: [`${folder}/*.ts`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-syntax': ['error', ...dynamic],
      'no-restricted-globals': ['error', ...(packages ? IMPURE_GLOBALS : [])],
    },
  };
}

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: Object.keys(MAY_IMPORT).map((folder) => `${folder}/**/*.ts`),
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // Registers and wire fields are numbers, compared against named constants throughout.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
    },
  },
  {
    // The library uses `arguments` to reject extra arguments. A rest parameter would show in its public types.
    files: ['daemon/machine/bench/*.ts', 'daemon/workbench/library/*.ts'],
    rules: { 'prefer-rest-params': 'off' },
  },
  FOLDERS.map(rulesOf),
);
