/** CYASM's bytes here are what CYASM 1.95 gave for these sources. `¦` ends a line, and `00*31` is a run. */
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { assemble } from '../../../firmware/assembler/assemble.js';
import { libraryFolder } from '../../../firmware/assembler/includes.js';
import { errorsOf, hexOf } from '../support.js';

const linesOf = (text) => text.replaceAll(' ¦ ', '\n');
const bytes = (text) => text.replace(/(\w\w)\*(\d+)/g, (_, byte, count) => Array(Number(count)).fill(byte).join(' '));
function run(text, options?) {
  const { image, warnings } = assemble(linesOf(text), { file: 'a.asm', part: '65113', ...options });
  return { image: hexOf(image), warnings };
}

const SAME = [
  ['nop ¦ l: ¦ org 4 ¦ m: jmp l', '20 00*3 80 01'],
  ['nop ¦ l: org 1 ¦ db l', '20 01'],
  ['nop ¦ unused: org 2 ¦ nop', '20 00 20'],
  ['org 0FEh ¦ l: jmp l', '00*254 20 1F 81 00'],
  ['org 0FFh ¦ nop ¦ xpageoff ¦ xpageon', '00*255 1F 20'],
  ['org 0FFh ¦ xpageon ¦ nop ¦ xpageoff', '00*255 1F 20'],
  ['fillrom 3 ¦ nop ¦ org 1FDFh ¦ db 1', '20 03*8158 01'],
  ['db 1,2, ¦ dw 3, ¦ dwl 4,', '01 02 00 03 04 00'],
  ["nop ¦ db $,''", '20 01 00'],
  ['cpla ¦ ASLA ¦ asra ¦ rlca ¦ rrca', '3A 3B 3C 3D 3E'],
  ['iowx 5+1', '39 06'],
  ['a: equ 5 ¦ x: equ 3 ¦ mov x,a ¦ iord a ¦ mov a,a ¦ cmp a,x', '41 29 05 19 05 16 03'],
  ['a.b: equ 3 ¦ a#b: equ 4 ¦ db a.b, a#b', '03 04'],
  ['g: nop ¦ .l: nop ¦ g.l: db g.l', '20 20 02'],
  ['g: nop ¦ ..l: db ..l ¦ e:', '20 01'],
  ['g: nop ¦ h: equ .l ¦ .l: db h ¦ e:', '20 01'],
  ['g: nop ¦ .l: jmp .l ¦ k: equ 1', '20 80 01'],
  ['k: equ j ¦ db k ¦ j: equ 3', '03'],
  ['if k ¦ db 1 ¦ else ¦ db 2 ¦ endif ¦ k: equ 1', '01'],
  ['if k ¦ db 1,1 ¦ endif ¦ l: db l ¦ k: equ 0', '00'],
  ['if l ¦ db 1 ¦ else ¦ db 2 ¦ endif ¦ l: nop', '01 20'],
  ['ifndef g ¦ define g ¦ k: equ 1 ¦ endif ¦ db k', '01'],
  ['macro m p q, ¦ db p,q ¦ endm ¦ m 1,2,', '01 02'],
  ['macro m p ¦ ds p ¦ endm ¦ m "a b"', '61 20 62'],
  ['db 2- -1,2*-1,+-1,-(-1)', '03 FE FF 01'],
];

/** Mistakes that CYASM accepts. Each gives CYASM's bytes and a warning. */
const MISTAKES = [
  ['ds "a",0', '61', "',0' is ignored after DS"],
  ['define g 1 ¦ ifdef g h ¦ db 1 ¦ endif g', '01', "'g' is ignored after ENDIF"],
  ['org 1,2 ¦ nop', '00 20', "',2' is ignored after ORG"],
  ['macro m ¦ nop ¦ endm m ¦ m', '20', "'m' is ignored after ENDM"],
  ['ds "a ;c', '61 20 3B 63', 'closing " is missing'],
  ['mov a,[2*(1+(2]', '1A 06', 'a ) is missing'],
  ['if 1 ¦ db 1', '01', 'IF has no ENDIF'],
  ['db 1 ¦ endif ¦ db 2', '01 02', 'ENDIF has no IF'],
  ['if 1 ¦ db 1 ¦ else ¦ db 2 ¦ else ¦ db 3 ¦ endif', '01 03', 'already has an ELSE'],
  ['k: equ 1 ¦ k: equ 1 ¦ db k', '01', 'already defined, at a.asm:1, with this value'],
  ['iord [5] ¦ iowx [5]', '29 05 39 05', 'IOWX takes [X+address]'],
  ['g: nop ¦ .l: jmp.l ¦ e:', '20 80 01', 'needs a space after JMP'],
  ['swap a,psp', '60', 'becomes MOV PSP,A'],
  ['nop ¦ \x1a ¦ ret', '20', 'ends the file'],
];

/** The bytes that the manual promises, which are not CYASM's, and the line and words of the one warning. */
const DIFFERENT = [
  ['nop ¦ l: org 4 ¦ jmp l', '20 00*3 80 01', 2, "'l' is 01h, from before the ORG, but 04h in CYASM"],
  ['org 2 ¦ db $,$', '00 00 02 02', 2, "each item's own"],
  ['org 0FEh ¦ jmp $', '00*254 20 1F 81 00', 2, 'but FEh in CYASM'],
  ['org 0FFh ¦ xpage', '00*255 1F', 2, 'its own XPAGE'],
  ['org 0FFEh ¦ jmp 1002h', '00*4094 20 1F 80 02', 2, 'across the 4 KB line'],
  ['org 0FFh ¦ nop ¦ xpageoff', '00*255 1F 20', 3, 'end with XPAGEON'],
  ['fillrom 1 ¦ nop', '20', 1, 'runs on to 1FDFh'],
  ['nop ¦ org 40h', '20', 2, 'runs on to 3Fh'],
  ['fillrom k ¦ org 1FDFh ¦ db 1 ¦ k: equ 3', '03*8159 01', 4, "no value yet for 'k' at a.asm:1"],
  ['define g ¦ ifdef G ¦ db 1 ¦ endif ¦ nop', '20', 1, "ignores the case of 'g'"],
  ['define g ¦ ifndef G ¦ k: equ 1 ¦ endif ¦ db k', '01', 1, "ignores the case of 'g'"],
  ['ifndef g ¦ define g ¦ db 1 ¦ endif', '01', 2, 'from further down'],
  ['ifdef g ¦ k: equ 1 ¦ else ¦ k: equ 2 ¦ endif ¦ db k ¦ define g', '02', 7, 'from further down'],
  ['ifndef g ¦ define g ¦ k: equ j ¦ j: equ 1 ¦ endif ¦ db k', '01', 2, 'from further down'],
  ['cpu 63000 ¦ ifdef BCPU ¦ db 1 ¦ endif ¦ nop', '20', 1, 'past a later CPU line'],
  ['if k ¦ db 1 ¦ endif ¦ l: db l ¦ k: equ 1', '01 01', 1, 'as if this IF were false'],
  ['k: equ j ¦ j: equ 1 ¦ if k ¦ db 1 ¦ endif ¦ l: db l', '01 01', 1, "no value yet for 'k' at a.asm:3"],
  ['db k ¦ k: equ e ¦ e:', '01', 2, "no value yet for 'k'"],
  ['k: equ j ¦ j: equ i ¦ h: equ k ¦ i: equ 3 ¦ db h', '03', 1, "for 'h' at a.asm:5; define 'k'"],
  ['g: nop ¦ .l: jmp .l', '20 80 01', 2, 'only if a global label follows'],
  ['g: nop ¦ .l: nop ¦ k: equ .l ¦ db k ¦ e:', '20 20 01', 2, "cannot see 'g.l' from a.asm:3"],
  ['macro m ¦ k: nop ¦ endm ¦ g: nop ¦ .l: m ¦ jmp .l ¦ e:', '20 20 80 01', 5, "cannot see 'g.l' from a.asm:6"],
  ['macro m ¦ .l: nop ¦ endm ¦ m', '20', 4, 'no global label before it'],
  ['macro m ¦ l: nop ¦ endm ¦ macro n ¦ l: jmp l ¦ endm ¦ m ¦ n', '20 80 01', 8, "'l' for that of macro 'm'"],
  ['macro m ¦ ds "ab" ¦ endm ¦ m', '61 62', 4, "string in a macro's body"],
  ['macro m p ¦ ds p ¦ endm ¦ m "a,b"', '61 2C 62', 4, "cuts a macro's argument"],
  ['macro m p ¦ p ¦ endm ¦ m nop', '20', 4, 'in operands only'],
  ['macro m ¦ l : nop ¦ endm ¦ m', '20', 4, 'the colon right after'],
  ['macro m ¦ nop ¦ l: endm ¦ m', '20', 3, 'ENDM that has a label'],
  ['if 0 ¦ l: endif ¦ nop', '20', 2, 'ENDIF that has a label'],
  ['db --1', '01', 1, "signs that follow each other in '--1'"],
  ['db 2*+3', '06', 1, 'signs that follow each other'],
  ['ds "\t"', '09', 1, 'tab between quotes'],
  [`nop ;${'\t'.repeat(32)}`, '20', 1, 'over 255 columns'],
  ['nop ;\x1a ¦ ret', '20 3F', 1, 'Ctrl-Z'],
] as const;

describe('assembler: beside CYASM', () => {
  for (const [source, image] of SAME) {
    it(`agrees on ${source}`, () => expect(run(source)).to.deep.equal({ image: bytes(image), warnings: [] }));
  }

  for (const [source, image, cause] of MISTAKES) {
    it(`lets pass ${JSON.stringify(source)}`, () => {
      const result = run(source);
      expect(result.image).to.equal(bytes(image));
      expect(result.warnings.at(-1)).to.include(cause).and.include('CYASM');
    });
  }

  for (const [source, image, line, cause] of DIFFERENT) {
    it(`warns, even when brief, of ${JSON.stringify(source)}`, () => {
      const result = run(source, { brief: true });
      expect(result.image).to.equal(bytes(image));
      expect(result.warnings).to.have.length(1);
      expect(result.warnings[0]).to.include(`a.asm:${line}: `).and.include(cause).and.include('CYASM');
    });
  }

  it('asks for a CPU line only where a 63000 will not do', () => {
    const warningsOf = (source) => run(source, { part: undefined }).warnings.join();
    expect(['nop', 'ipret 1', 'reti ¦ cpu 65113'].map(warningsOf)).to.deep.equal(['', '', '']);
    for (const source of ['reti', 'org 800h ¦ nop']) expect(warningsOf(source)).to.include('CYASM assumes a 63000');
    expect(warningsOf('org 900h ¦ cpu 65113 ¦ nop')).to.include('put CPU first');
    expect(warningsOf('ipret 1 ¦ cpu 65113')).to.include('refuses their IPRET');
  });

  it('refuses an IF that looks ahead in vain, or changes what it tests', () => {
    const errors = (source) => errorsOf(linesOf(source));
    expect(errors('if k ¦ nop ¦ endif')).to.equal("a.asm:1: 'k' is not defined");
    expect(errors('if k ¦ nop ¦ endif ¦ k: equ 1/0')).to.equal('a.asm:4: division by zero');
    expect(errors('if 1-l ¦ nop ¦ endif ¦ l: nop')).to.match(/^a.asm:1: this IF tests a name from further down/);
  });

  describe('and the library', () => {
    const library = libraryFolder();
    const read = (path) => readFileSync(path, 'utf8');

    it("keeps quiet about the library's lines, but not about what a program does to them", () => {
      const own = { [join(library, 'own.inc')]: linesOf('db --1 ¦ ifdef FAST ¦ nop ¦ endif') };
      expect(run('include "own.inc"', { files: own }).warnings).to.deep.equal([]);
      expect(run('include "own.inc" ¦ define FAST', { files: own }).warnings.join()).to.match(/^a.asm:2: .*'FAST'/);
    });

    // Read as a copy, in which nothing is kept quiet.
    for (const program of ['examples/eeprom-hub.asm', 'examples/keyboard-hub.asm', 'templates/device/main.asm']) {
      it(`finds nothing that CYASM takes otherwise in ${program}`, () => {
        const copies = ['lib', 'hub'].flatMap((folder) =>
          readdirSync(join(library, '..', folder)).map((name) => [
            `copy/${folder}/${name}`,
            read(join(library, '..', folder, name)),
          ]),
        );
        const options = { file: 'copy/lib/program.asm', files: Object.fromEntries(copies) };
        expect(assemble(read(join(library, '..', program)), options).warnings).to.deep.equal([]);
      });
    }
  });
});
