import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { surfaceOf } from './surface.js';

describe('the released surface', () => {
  it('is all still there: paths, exports, types, commands, flags, keys, requests, bus ids, fields and metrics', async () => {
    const released = readFileSync(new URL('surface.txt', import.meta.url), 'utf8')
      .trimEnd()
      .split('\n');
    const present = new Set(await surfaceOf());
    expect(released.filter((line) => !present.has(line))).to.eql([]);
  });
});
