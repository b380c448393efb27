import { closeSync, linkSync, lstatSync, mkdirSync, openSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { UserError } from '../../../common/errors.js';
import { asmCommand } from '../../../daemon/cli/asm.js';
import { disasmCommand } from '../../../daemon/cli/disasm.js';
import { UserError } from '../../../common/errors.js';
import { hexOf, refusal as messageOf, scratchDirectory } from '../../firmware/support.js';

function run(command, ...args) {
  const printed = { out: '', err: '' };
  command
    .exitOverride()
    .configureOutput({ writeOut: (text) => (printed.out += text), writeErr: (text) => (printed.err += text) })
    .parse(args, { from: 'user' });
  return printed;
}

const asm = (...args) => run(asmCommand(), ...args);

const refusal = (work) => messageOf(work, UserError);

describe('m8hub asm and disasm', () => {
  const { path, write } = scratchDirectory();
  const read = (name) => readFileSync(path(name), 'latin1');

  it('writes .hex and a listing beside the source, whose extension may be left off', () => {
    write('a.asm', 'fillrom FFh\n nop');
    expect(asm(path('a')).out).to.equal(`${path('a.hex')}: 1 byte; listing in ${path('a.lst')}\n`);
    expect(read('a.hex')).to.equal(`:2000000020${'FF'.repeat(31)}DF\r\n:00000001FF\r\n`);
    expect(read('a.lst')).to.include('0000 20    [04]  nop');
  });

  it("takes the format from the output's name", () => {
    const source = write('a.asm', 'mov A,1');
    asm(source, '-o', path('out/b.rom'));
    asm(source, '-o', path('out/b.BIN'));
    expect([read('out/b.rom'), read('out/b.BIN')]).to.deep.equal(['19 01 ', '\x19\x01']);
    expect(readdirSync(path('out')).sort()).to.deep.equal(['b.BIN', 'b.lst', 'b.rom']);
    expect(() => asm(source, '-o', path('b.elf'))).to.throw(UserError, 'name the output .hex, .s19, .rom or .bin');
    for (const image of [path('out/b.rom'), write('c.s', 'S9030000FC')]) {
      expect(refusal(() => asm(image))).to.include('an image, not source');
    }
  });

  it("takes CYASM's options", () => {
    const source = write('a.asm', 'ifdef ONE\nifdef TWO\nifdef ACPU\n\tipret 120h\nendif\nendif\nendif');
    const options = [source, '-dONE', '-d', 'TWO', '-p63001', '-t', '2'];
    expect(asm(...options).err).to.equal(`${source}:4: warning: 120h is larger than a byte; 20h is used\n`);
    expect(read('a.lst')).to.include('0000 1E 20 [13]   ipret');
    expect(asm(...options, '-b').err).to.equal('');
    for (const bad of ['-t0', '-tx', '-p8051']) expect(() => asm(source, bad)).to.throw('is invalid');
    expect(() => asm(source, '-dA=')).to.throw(/^--define: expected SYMBOL or SYMBOL=VALUE, .* not "A="$/);
  });

  it('leaves earlier output whole when assembly fails or the listing cannot be written', () => {
    write('a.hex', 'earlier');
    expect(refusal(() => asm(write('a.asm', 'jmp nowhere')))).to.include('a.asm:1: ');
    mkdirSync(path('a.lst'));
    expect(refusal(() => asm(write('a.asm', 'nop')))).to.include('a.lst: cannot be written: it is a folder');
    expect(read('a.hex')).to.equal('earlier');
    expect(readdirSync(path()).sort()).to.deep.equal(['a.asm', 'a.hex', 'a.lst']);
  });

  it('never overwrites the source or an included file, under any name', () => {
    const source = write('a.asm', 'include "table.lst"');
    write('table.lst', 'db 1');
    symlinkSync(source, path('soft.hex'));
    linkSync(source, path('hard.hex'));
    for (const output of ['table.hex', 'soft.hex', 'hard.hex']) {
      expect(refusal(() => asm(source, '-o', path(output)))).to.include('would overwrite the input');
    }
    expect([read('a.asm'), read('table.lst')]).to.deep.equal(['include "table.lst"', 'db 1']);
  });

  it('replaces its own images after each edit, in every format', () => {
    const names = ['a.hex', 'a.IHX', 'a.s19', 'a.rom', 'a.bin'];
    for (const text of ['nop', 'db 1, 2', 'halt']) {
      for (const name of names) expect(asm(write('a.asm', text), '-o', path(name)).err).to.equal('');
    }
    expect(readdirSync(path())).to.have.members([...names, 'a.asm', 'a.lst']);
  });

  for (const name of ['a.hex', 'a.rom', 'a.bin']) {
    const SOURCE = 'fillrom FFh\n jmp on\n ds "a string"\n org 2Fh\non: mov A,1\n db 1,2,3\n dw 5\n ds "last"';
    const unseal = () => write('a.lst', read('a.lst').replace(/\r\nWritten: .*\r\n$/, ''));

    it(`knows ${name} by a listing that has no digest, unless the bytes differ`, () => {
      asm(write('a.asm', SOURCE), '-o', path(name));
      unseal();
      expect(asm(write('a.asm', 'db 1, 2'), '-o', path(name)).err).to.equal('');
      unseal();
      asm(write('b.asm', 'db 2, 1'), '-o', path(`b/${name}`));
      write(name, readFileSync(path(`b/${name}`)));
      expect(asm(path('a.asm'), '-o', path(name)).err).to.include('is kept as');
    });

    it(`keeps the dump ${name} once, even one that it wrote, however its disassembly is assembled`, () => {
      asm(write('a.asm', SOURCE), '-o', path(name));
      const dump = read(name);
      const { out } = run(disasmCommand(), path(name));
      asm(write('a.asm', out), '-o', path('a.s19'));
      expect(asm(path('a.asm'), '-o', path(name)).err).to.include(`is kept as ${path(name)}.old\n`);
      expect(asm(write('a.asm', `${out} nop`), '-o', path(name)).err).to.equal('');
      expect(read(`${name}.old`)).to.equal(dump);
      expect(run(disasmCommand(), path(`${name}.old`)).out).to.equal(out);
    });
  }

  it("keeps an image that another tool has changed, and another tool's listing", () => {
    asm(write('a.s', 'nop'));
    write('a.hex', 'patched');
    asm(path('a'));
    write('b.lst', 'from CYASM');
    asm(write('b.asm', 'nop'));
    expect([read('a.hex.old'), read('b.lst.old')]).to.deep.equal(['patched', 'from CYASM']);
  });

  it('gives a stream Intel HEX, and no listing', () => {
    const stream = openSync(path('stream'), 'w');
    expect(asm(write('a.asm', 'nop'), '-o', `/dev/fd/${stream}`).out).to.equal('');
    closeSync(stream);
    expect(read('stream')).to.equal(`:2000000020${'00'.repeat(31)}C0\r\n:00000001FF\r\n`);
    expect(readdirSync(path())).to.have.members(['a.asm', 'stream']);
  });

  it('writes through a link', () => {
    symlinkSync(write('real.bin', 'earlier'), path('link.bin'));
    asm(write('a.asm', 'ds "new"'), '-o', path('link.bin'));
    expect([read('real.bin'), lstatSync(path('link.bin')).isSymbolicLink()]).to.deep.equal(['new', true]);
  });

  it('says why an output cannot be written', () => {
    expect(refusal(() => asm(write('a.asm', 'nop'), '-o', path('a.asm/a.hex')))).to.include(
      'a.asm/a.hex: cannot be written: not a directory',
    );
  });

  it('disassembles to source that assembles to the same bytes', () => {
    const { out } = run(disasmCommand(), write('a.rom', '80 03 71 19 05 3F'));
    expect(out).to.include('MOV A, 05h');
    asm(write('b.asm', out), '-o', path('b.bin'));
    expect(hexOf(readFileSync(path('b.bin')))).to.equal('80 03 71 19 05 3F');
  });
});
