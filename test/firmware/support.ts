/** What the toolchain's tests share. */
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { assemble } from '../../firmware/assembler/assemble.js';
import { FirmwareError } from '../../firmware/firmware.js';

const FUZZ = Number(process.env.FUZZ ?? 1);

/** Settings for fast-check: always the same seed, and FUZZ times the runs, for which `test` gets FUZZ times as long. */
export function runs(test, count) {
  test.timeout(test.timeout() * FUZZ);
  return { seed: 65113, numRuns: count * FUZZ };
}

export const hexOf = (bytes) =>
  Buffer.from(bytes)
    .toString('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$& ');

/** The image of a source, as `19 05 00`. */
export const bytesOf = (source, options?) => hexOf(assemble(source, options).image);

/** The message of the error that `work` must throw. */
export function refusal(work, kind: typeof Error = FirmwareError) {
  try {
    work();
  } catch (error) {
    if (error instanceof kind) return error.message;
    throw error;
  }
  return expect.fail('it was accepted');
}

export const errorsOf = (source, options?) => refusal(() => assemble(source, { file: 'a.asm', ...options }));

/** Gives each test of the suite an empty directory. `write` returns the path of the file that it makes there. */
export function scratchDirectory() {
  let root;
  beforeEach(() => {
    root = mkdtempSync(join(tmpdir(), 'm8hub-'));
  });
  afterEach(() => rmSync(root, { recursive: true }));
  const path = (name = '') => join(root, name);
  const write = (name, contents) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), contents);
    return path(name);
  };
  return { path, write };
}
