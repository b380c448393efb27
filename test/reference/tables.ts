/**
 * Generates parts of firmware/lib/registers.inc and docs/reference.md from the tables in chip/. Each part lies between
 * a line with `made: NAME` and a line with `end`. After changing a table, run:
 *
 *   npx tsx test/reference/tables.ts
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { hexDigits } from '../../common/hex.js';
import { Interrupt } from '../../chip/interrupts.js';
import { INSTRUCTIONS } from '../../chip/opcodes.js';
import { MODE_NAMES, REGISTERS } from '../../chip/registers.js';
import { LAYOUTS, MODES } from '../../chip/sie-modes.js';
import { EFFECTS } from './effects.js';

export const FILES = ['firmware/lib/registers.inc', 'docs/reference.md'];

const byte = (value) => `${hexDigits(value, 2)}h`;
const binary = (value, digits) => value.toString(2).padStart(digits, '0');
const code = (text) => `\`${text}\``;
const table = (heads, rows) => [heads, heads.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
const equ = (name, value, comment = '') =>
  `${`${`${name}:`.padEnd(31)} EQU ${value}`.padEnd(45)} ${comment && `; ${comment}`}`.trimEnd();

export const maskOf = ({ high, low }) => (2 << high) - (1 << low);
const FORMATS = [...new Set(REGISTERS.flatMap(({ format }) => format ?? []))];
const usersOf = (format) => REGISTERS.filter((one) => one.format === format).map(({ name }) => name);
const enablerOf = (source) =>
  REGISTERS.find(({ format }) => format?.symbol === 'ON' && format.fields.some(({ symbol }) => symbol === source));
const ENDPOINTS = ['A0', 'A1', 'A2', 'B0', 'B1'];

/** Where several fields have the same values, each value is given for all of them at once. */
function valuesOf({ symbol, fields }) {
  const having = fields.filter(({ values }) => values);
  const unit = having.reduce((sum, { low }) => sum | (1 << low), 0);
  return (having[0]?.values ?? []).map(([name, words], index) => [`${symbol}.${name}`, index * unit, words]);
}

function bitNames() {
  const seen = new Set();
  return FORMATS.flatMap((format) => {
    const fields = format.fields.map((field) => [`${format.symbol}.${field.symbol}`, maskOf(field), field.meaning]);
    const fresh = [...fields, ...valuesOf(format)].filter(([name]) => !seen.has(name) && seen.add(name));
    return ['', `; ${usersOf(format).join(', ')}`, ...fresh.map(([name, mask, words]) => equ(name, byte(mask), words))];
  });
}

function bitTables() {
  return FORMATS.flatMap((format) => {
    const values = format.symbol === 'MODE' ? [] : valuesOf(format);
    const fields = format.fields.map((field) => [
      field.high === field.low ? field.high : `${field.high}:${field.low}`,
      code(`${format.symbol}.${field.symbol}`),
      byte(maskOf(field)),
      field.meaning ?? field.name,
    ]);
    const rows = [...fields, ...values.map(([name, value, words]) => ['', code(name), byte(value), words])];
    return [`${usersOf(format).map(code).join(', ')}:`, '', ...table(['Bits', 'Name', 'Value', 'Meaning'], rows), ''];
  }).slice(0, -1);
}

export function effectOf({ opcode, mnemonic, operands }) {
  return EFFECTS[`${mnemonic} ${hexDigits(opcode, 2)}`] ?? EFFECTS[`${mnemonic} ${operands}`] ?? EFFECTS[mnemonic];
}

function instructions() {
  const rows = [...new Set(INSTRUCTIONS.map(effectOf))].map((effect) => {
    const forms = INSTRUCTIONS.filter((one) => effectOf(one) === effect);
    const list = (cell) => forms.map(cell).join(', ');
    return [
      list(({ mnemonic, operands }) => code(`${mnemonic} ${operands}`.trim())),
      list(({ opcode, operands }) => (operands === 'a' ? `${hexDigits(opcode >> 4, 1)}n` : hexDigits(opcode, 2))),
      list(({ cycles }) => cycles),
      ...effect,
    ];
  });
  return table(['Instruction', 'Opcode', 'Cycles', 'Does', 'C', 'Z'], rows);
}

const ANSWERS = {
  ignore: '',
  accept: 'ACK',
  nak: 'NAK',
  stall: 'STALL',
  send0: 'empty DATA1',
  send: 'data',
  check: 'status',
  ack: 'ACK',
  iso: 'no handshake',
};

function modes() {
  const then = (mode) => (mode === undefined ? '' : `, then ${binary(mode, 4)}`);
  const rows = MODES.map((mode, index) => [
    binary(index, 4),
    code(`MODE.${MODE_NAMES[index][0]}`),
    ANSWERS[mode.setup],
    ANSWERS[mode.in] + then(mode.afterIn),
    ANSWERS[mode.out] + then(mode.afterOut),
  ]);
  return table(['Mode', 'Name', 'SETUP', 'IN', 'OUT'], rows);
}

const PARTS = {
  names: () => [
    ...REGISTERS.map(({ name, address, purpose }) => equ(`IO.${name}`, byte(address), purpose)),
    ...bitNames(),
    '',
    '; The FIFOs, which are RAM: after a reset, and with USB.LARGE_FIFOS',
    ...ENDPOINTS.map((name, index) => equ(`FIFO.${name}`, byte(LAYOUTS[0][index][0]))),
    ...ENDPOINTS.map((name, index) => equ(`LARGE_FIFO.${name}`, byte(LAYOUTS[2][index][0]))),
    '',
    '; The interrupt vectors, in PROM',
    ...Object.entries(Interrupt).map(([name, source]) => equ(`VECTOR.${name}`, byte(2 * source))),
  ],
  instructions,
  vectors: () =>
    table(
      ['Address', 'Name', 'Enabled by', 'In'],
      Object.entries(Interrupt).map(([name, source]) => [
        byte(2 * source),
        code(`VECTOR.${name}`),
        code(`ON.${name}`),
        code(`IO.${enablerOf(name).name}`),
      ]),
    ),
  registers: () =>
    table(
      ['Address', 'Name', 'Access', 'Meaning'],
      REGISTERS.map(({ name, address, access, purpose }) => [byte(address), code(`IO.${name}`), access, purpose]),
    ),
  bits: bitTables,
  modes,
  fifos: () =>
    table(
      ['`USB.LARGE_FIFOS`', '`USB.FIVE_ENDPOINTS`', 'A0', 'A1', 'A2', 'B0 or A3', 'B1 or A4'],
      LAYOUTS.map((fifos, index) => [index >> 1, index & 1, ...fifos.map(([at, size]) => `${byte(at)}, ${size}`)]),
    ),
};

export function remade(text: string) {
  return text.replace(
    /^((?:<!--|;) made: (\w+).*\n)[^]*?^((?:<!--|;) end\b)/gm,
    (_, head, name, tail) => `${head}\n${PARTS[name]().join('\n')}\n\n${tail}`,
  );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const file of FILES) writeFileSync(file, remade(readFileSync(file, 'utf8')));
}
