import { existsSync, readFileSync } from 'node:fs';
import { expect } from 'chai';

const inRoot = (name) => new URL(`../${name}`, import.meta.url);
const { scripts } = JSON.parse(readFileSync(inRoot('package.json'), 'utf8'));

describe('the scripts behind npm pack and npm start', () => {
  for (const name of ['deps', 'build', 'prepare', 'prestart', 'start']) {
    it(`include ${name}, which means the same to sh and to cmd.exe`, () => {
      expect(scripts[name]).not.to.match(/[$%`\\]/);
      for (const command of scripts[name].replace(/"[^"]*"/g, 'quoted').split(/ && | \|\| /)) {
        expect(command).to.match(/^[\w ./=-]+$/);
        const [program] = command.split(' ');
        expect(['node', 'npm', 'tsc'].includes(program) || existsSync(inRoot(`${program}.cmd`)), program).to.equal(
          true,
        );
      }
    });
  }
});
