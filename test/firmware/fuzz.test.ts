/** Whatever they are fed, the readers return firmware or throw FirmwareError. FUZZ=100 runs a hundred times as long. */
import { expect } from 'chai';
import fc from 'fast-check';
import { assembleInFull } from '../../firmware/assembler/assemble.js';
import { FirmwareError } from '../../firmware/firmware.js';
import { imageFormatOf } from '../../firmware/images/formats.js';
import { decodeText } from '../../common/text.js';
import { runs } from './support.js';

const STATEMENTS = `mov jmp call inc iowx ipret xpage ret cpu equ org db dw dwl ds dsu fillrom include define
  if ifdef ifndef else endif macro endm xpageon xpageoff m n`.split(/\s+/);
const TOKENS = `A X [ ] [X+ , , : ( ) + - * / ~ & $ 0 1 FEh FFFh 1FDFh 80000000h 63000 m n p .q p#1
  "b.inc" "" " ' 'c' \\ ; é \0 \r constructor`.split(/[ \n]+/);
const PROGRAM = `cpu 65113\nk: equ last - 2\nmacro m p\n.l: mov A,[X+p]\n jnz .l\nendm\norg FCh\nfirst: m (k & 7)
ifdef BCPU\n call 1000h\nelse\n ds "ab"\nendif\ninclude "b.inc"\nlast: dw $, 'AB'`;

/** Copies of `valid` with a few stretches cut out or replaced. */
const damaged = (valid) =>
  fc
    .array(
      fc.tuple(
        fc.nat(valid.length),
        fc.nat(4),
        fc.oneof(fc.uint8Array({ maxLength: 2 }), fc.constantFrom(...TOKENS, '\n')),
      ),
      { maxLength: 3 },
    )
    .map((edits) =>
      edits.reduce(
        (bytes, [at, cut, insert]) =>
          Buffer.concat([bytes.subarray(0, at), Buffer.from(insert), bytes.subarray(at + cut)]),
        Buffer.from(valid),
      ),
    );

function survives(test, inputs, count, read) {
  const property = fc.property(inputs, (input) => {
    try {
      expect(read(input).length).to.be.at.most(8160);
    } catch (error) {
      if (!(error instanceof FirmwareError)) throw error;
      expect(error.message)
        .to.match(/^[ab]\.\w+:/)
        .and.not.match(/[^\P{Cc}\n]/u);
    }
  });
  fc.assert(property, runs(test, count));
}

function assembled(source) {
  const assembly = assembleInFull(source, { file: 'a.asm', files: { 'b.inc': 'n: db 1' } });
  expect(assembly.listing()).to.include('CheckSum');
  return assembly.firmware.image;
}

describe('fuzzing', () => {
  it("the assembler survives any order of the language's words", function () {
    const line = fc
      .tuple(
        fc.constantFrom('', '', 'p:', 'n:', '.q:'),
        fc.constantFrom(...STATEMENTS),
        fc.array(fc.constantFrom(...TOKENS), { maxLength: 4 }),
      )
      .map((parts) => parts.flat().join(' '));
    survives(
      this,
      fc.array(line).map((lines) => lines.join('\n')),
      1000,
      assembled,
    );
  });

  it('the assembler survives a damaged program, and noise', function () {
    expect(assembled(PROGRAM)).to.have.length(0x109);
    survives(this, fc.oneof(damaged(PROGRAM), fc.uint8Array()), 1000, (bytes) =>
      assembled(decodeText(Buffer.from(bytes))),
    );
  });

  for (const name of ['a.hex', 'a.rom', 'a.bin']) {
    it(`the reader of ${name} survives a damaged file, and noise`, function () {
      const format = imageFormatOf(name)!;
      const valid = format.encode(
        Uint8Array.from({ length: 40 }, (_, n) => n * 7),
        0,
      );
      survives(this, fc.oneof(damaged(valid), fc.uint8Array()), 400, (bytes) =>
        format.decode(Buffer.from(bytes), name),
      );
    });
  }

  it('the reader of Intel HEX survives any records that pass their checksums', function () {
    const record = fc.tuple(fc.nat(0x2100), fc.nat(6), fc.uint8Array({ maxLength: 4 })).map(([address, type, data]) => {
      const bytes = [data.length, address >> 8, address & 0xff, type, ...data];
      return `:${Buffer.from([...bytes, -bytes.reduce((sum, byte) => sum + byte)]).toString('hex')}\n`;
    });
    const read = (records) => imageFormatOf('a.hex')!.decode(Buffer.from(`${records.join('')}:00000001FF`), 'a.hex');
    survives(this, fc.array(record, { maxLength: 3 }), 400, read);
  });
});
