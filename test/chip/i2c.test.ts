import { expect } from 'chai';
import { answer, decode, master, onWires } from './i2c-rig.js';
import { boot, idle, MS, raisedVectors, run, US } from './rig.js';

const [MSTR, CONTINUE, XMIT, ACK, ADDR, RESTART, STOP, ENABLE] = [0x80, 0x40, 0x20, 0x10, 8, 4, 2, 1];
const [BUSY, ARB_LOST] = [CONTINUE, RESTART];
const ACKED = '........0';

function withPullUps(chip) {
  for (const pin of ['P1.0', 'P1.1']) chip.gpio.hold(pin, 1);
  return Object.assign(chip, { wires: decode(chip) });
}

/**
 * Firmware that gives each order, `[bits for 0x28, byte for 0x29]`, and waits for an interrupt before the next. Its
 * handler notes both registers.
 */
function program(...orders) {
  const chip = boot(`
        jmp     main
        ORG     18h
        iord    28h
        mov     [X + 40h], A
        iord    29h
        mov     [X + 80h], A
        inc     [20h]
        reti
wait:   iowr    26h
        mov     A, X
        cmp     A, [20h]
        jz      wait
        inc     X
        ret
main:   mov     A, 40h
        iowr    20h
        ei
${orders.map(([bits, byte = 0]) => `mov A, ${byte} \n iowr 29h \n mov A, ${bits | ENABLE} \n iowr 28h \n call wait`).join('\n')}
rest:   iowr    26h
        jmp     rest`);
  const noted = (at) => [...chip.ram.bytes.subarray(at, at + chip.ram.bytes[0x20])];
  return Object.assign(withPullUps(chip), {
    statuses: () => noted(0x40).map((status) => status ^ ENABLE),
    data: () => noted(0x80),
  });
}

/** The test plays the firmware. */
function enabled() {
  const chip = withPullUps(idle());
  const order = (bits, byte = 0) => (chip.io.write(0x29, byte), chip.io.write(0x28, bits | ENABLE));
  order(0);
  return Object.assign(chip, { order, status: () => chip.io.read(0x28) ^ ENABLE, vectors: raisedVectors(chip) });
}

describe('I2C', () => {
  describe('as master', () => {
    it('interrupts after each byte that it sends, with the answer in ACK, and not after its STOP', () => {
      const next = MSTR | XMIT | CONTINUE;
      const chip = program([MSTR, 0xa0], [next, 0x5a], [next, 0x01], [0]);
      answer(chip, ACKED + ACKED);
      run(chip, MS);
      expect(chip.wires()).to.equal('S A0+ 5A+ 01- P');
      expect(chip.statuses()).to.eql([MSTR | ACK, MSTR | XMIT | ACK, MSTR | XMIT]);
      expect(chip.io.read(0x28)).to.equal(ENABLE);
    });

    it('interrupts before the ACK bit of each byte that it receives', () => {
      const chip = program([MSTR, 0xa1], [MSTR | CONTINUE], [MSTR | ACK | CONTINUE], [CONTINUE]);
      answer(chip, `${ACKED} 11000101. 00111010.`);
      run(chip, MS);
      expect(chip.wires()).to.equal('S A1+ C5+ 3A- P');
      expect(chip.data().slice(1)).to.eql([0xc5, 0x3a]);
    });

    it('repeats START after a byte in either direction, and Restart clears itself', () => {
      const again = MSTR | RESTART | CONTINUE;
      const chip = program([MSTR, 0xa0], [again, 0xa1], [MSTR | CONTINUE], [again, 0x42], [0]);
      answer(chip, `${ACKED} . ${ACKED} 00000111.`);
      run(chip, MS);
      expect(chip.wires()).to.equal('S A0+ S A1+ 07- S 42- P');
      expect(chip.statuses()).to.eql([MSTR | ACK, MSTR | ACK, MSTR, MSTR]);
    });

    it('clocks at 100 kHz', () => {
      const chip = program([MSTR, 0xa0]);
      const rises = [];
      onWires(chip, (event) => event === 'rise' && rises.push(chip.clock.now));
      run(chip, MS);
      expect(rises.slice(1).map((cycle, at) => cycle - rises[at])).to.eql(Array(8).fill(10 * US));
    });

    it('is busy during a byte, drops writes to 0x28 then, and afterwards holds the bus', () => {
      const chip = enabled();
      chip.order(MSTR, 0xa0);
      chip.io.write(0x29, 0xff);
      chip.io.write(0x28, 0);
      run(chip, 50 * US);
      expect([chip.status(), chip.vectors]).to.eql([MSTR | BUSY, []]);
      run(chip, 5 * MS);
      chip.order(MSTR | XMIT);
      run(chip, MS);
      expect([chip.wires(), chip.gpio.level('P1.0'), chip.vectors]).to.eql(['S A0-', 0, [0x18]]);
    });

    it('waits for a slave that stretches the clock', () => {
      const chip = program([MSTR, 0xa5], [0]);
      onWires(chip, (event) => event === 'fall' && !chip.statuses().length && chip.gpio.hold('P1.0', 0));
      for (let pulse = 0; pulse < 9; pulse++) {
        run(chip, 100 * US);
        expect(chip.statuses()).to.eql([]);
        chip.gpio.hold('P1.0', 1);
      }
      run(chip, 100 * US);
      chip.gpio.hold('P1.0', 1);
      run(chip, 100 * US);
      expect(chip.wires()).to.equal('S A5- P');
    });
  });

  describe('as slave', () => {
    function addressed(...orders) {
      const chip = program([0], ...orders);
      const other = master(chip);
      run(chip, 20 * US);
      other.start();
      return { chip, other };
    }

    it('hands firmware every byte, marks the address, and reports STOP', () => {
      const { chip, other } = addressed([ACK | CONTINUE], [ACK | CONTINUE], [ACK | CONTINUE]);
      other.send(0x64, 0x12, 0xef);
      other.stop();
      run(chip, 20 * US);
      expect(chip.wires()).to.equal('S 64+ 12+ EF+ P');
      expect(chip.statuses().map((status) => status & ~ACK)).to.eql([ADDR, 0, 0, STOP]);
      expect(chip.data().slice(0, 3)).to.eql([0x64, 0x12, 0xef]);
    });

    it('hears no more of a transfer once it has refused a byte, not even STOP', () => {
      const { chip, other } = addressed([CONTINUE], [ACK | CONTINUE], [CONTINUE]);
      other.send(0x10, 0x11);
      other.stop();
      other.start();
      other.send(0x64, 0x12, 0x13);
      other.stop();
      run(chip, 20 * US);
      expect(chip.wires()).to.equal('S 10- 11- P S 64+ 12- 13- P');
      expect(chip.data()).to.eql([0x10, 0x64, 0x12]);
    });

    it("transmits after a restart, and shows the master's answers in ACK", () => {
      const send = XMIT | CONTINUE;
      const { chip, other } = addressed([ACK | CONTINUE], [send | ACK, 0x81], [send, 0x7e], [CONTINUE]);
      other.send(0x64);
      other.start();
      other.send(0x65);
      other.receive(2);
      other.stop();
      run(chip, 20 * US);
      expect(chip.wires()).to.equal('S 64+ S 65+ 81+ 7E- P');
      expect(chip.statuses().map((status) => status & ADDR)).to.eql([ADDR, ADDR, 0, 0]);
      expect(chip.statuses().slice(2)).to.eql([XMIT | ACK, XMIT]);
    });

    it('holds SCL low until Continue, which alone clears Addr', () => {
      const chip = enabled();
      const other = master(chip);
      other.start();
      expect(() => other.send(0x64)).to.throw('SCL is held low');
      chip.order(ACK);
      run(chip, MS);
      expect([chip.status(), chip.gpio.level('P1.0')]).to.eql([ACK | ADDR, 0]);
      chip.order(ACK | CONTINUE);
      run(chip, 5 * US);
      expect([chip.status(), chip.wires()]).to.eql([ACK | BUSY, 'S 64+']);
    });
  });

  describe('with another master', () => {
    it('loses at a 1 that reads 0, says so at once, interrupts at STOP, and can try again', () => {
      const chip = enabled();
      answer(chip, '100');
      chip.order(MSTR, 0xa0);
      run(chip, 200 * US);
      expect([chip.status() & ~BUSY, chip.vectors]).to.eql([ARB_LOST, []]);

      const winner = master(chip);
      chip.gpio.hold('P1.0', 0);
      for (const level of [1, 0, 1, 1, 0, 1]) winner.bit(level);
      expect(chip.vectors).to.eql([]);
      winner.stop();
      expect([chip.status(), chip.vectors]).to.eql([ARB_LOST, [0x18]]);

      chip.order(MSTR, 0xa0);
      run(chip, 200 * US);
      expect([chip.wires(), chip.status()]).to.eql(['S 96- P S A0-', MSTR]);
    });

    it('wins where it sends the 0', () => {
      const chip = program([MSTR, 0x90], [0]);
      answer(chip, '101');
      run(chip, MS);
      expect([chip.wires(), chip.statuses()]).to.eql(['S 90- P', [MSTR]]);
    });

    it('loses when it refuses a byte that the other acknowledges', () => {
      const chip = program([MSTR, 0xa1], [MSTR | CONTINUE], [CONTINUE]);
      answer(chip, ACKED + ACKED);
      run(chip, MS);
      chip.gpio.hold('P1.1', 1);
      run(chip, 20 * US);
      expect(chip.statuses().slice(2)).to.eql([ARB_LOST]);
    });

    it('loses to a START in the middle of its byte', () => {
      const chip = enabled();
      chip.order(MSTR, 0xff);
      run(chip, 27 * US);
      expect(chip.gpio.level('P1.0')).to.equal(1);
      chip.gpio.hold('P1.1', 0);
      expect(chip.status() & ~BUSY).to.equal(ARB_LOST);
    });

    it("keeps its START until the other's STOP", () => {
      const chip = enabled();
      const other = master(chip);
      other.start();
      chip.order(MSTR, 0xa0);
      other.send(0xff, 0x22);
      other.stop();
      run(chip, MS);
      expect([chip.wires(), chip.vectors]).to.eql(['S FF- 22- P S A0-', [0x18]]);
    });
  });

  describe('and its pins', () => {
    const levels = (chip) => chip.io.read(0x01) & 0b111;

    it('has P1.0 and P1.1 as open drain while enabled, whatever the port says', () => {
      const chip = idle();
      chip.io.write(0x08, 0b1000);
      chip.io.write(0x28, ENABLE);
      expect(levels(chip)).to.equal(0b100);
      withPullUps(chip).io.write(0x01, 0);
      expect(levels(chip)).to.equal(0b011);
      chip.io.write(0x28, 0);
      expect(levels(chip)).to.equal(0b000);
    });

    for (const [when, register, value] of [
      ['disabled', 0x28, 0],
      ['moved to port 2 by bit 7 of 0x09', 0x09, 0x80],
      ['moved there by bit 1', 0x09, 0x02],
    ]) {
      it(`takes no notice of them when ${when}`, () => {
        const chip = enabled();
        chip.io.write(register, value);
        const other = master(chip);
        other.start();
        expect([other.send(0x64), chip.vectors]).to.eql([false, []]);
      });
    }

    it('reacts to an edge only after the board has, on which the cycles of a recording depend', () => {
      const chip = enabled();
      const other = master(chip);
      const interruptsAtFall = [];
      other.start();
      onWires(chip, (event) => event === 'fall' && interruptsAtFall.push(chip.vectors.length));
      for (let bit = 0; bit < 8; bit++) other.bit(0);
      expect([interruptsAtFall, chip.vectors]).to.eql([Array(8).fill(0), [0x18]]);
    });

    it('stands still while the chip is suspended', () => {
      const chip = enabled();
      chip.order(MSTR, 0xa0);
      run(chip, 40 * US);
      chip.io.write(0xff, 0x09);
      run(chip, 3 * MS);
      expect(chip.wires()).to.equal('S');
      chip.power.wake();
      run(chip, 2 * MS);
      expect(chip.wires()).to.equal('S A0-');
    });

    it('lets go of them at a reset', () => {
      const chip = enabled();
      chip.order(MSTR, 0x00);
      run(chip, 32 * US);
      expect(levels(chip)).to.equal(0b000);
      chip.power.powerOn();
      expect([levels(chip), chip.io.read(0x28)]).to.eql([0b011, 0]);
    });
  });
});
