/**
 * A doubt is a point on which the datasheets disagree or say nothing. docs/chip.md numbers them Q1 to Q30. The model
 * follows one reading of each by default, and this table lists the other readings, which `--doubt` selects. Firmware
 * that works under all of them depends on none of the model's guesses.
 */

export const OTHER_READINGS = {
  'low-byte-first': ['Q1', 'a return address is pushed low byte first'],
  'index-leaves-high': ['Q2', 'INDEX leaves the high byte of the next address at PSP'],
  'table-crosses-half': ['Q2', 'the sum of JACC and INDEX carries into the other 4 KB half'],
  'unassigned-is-nop': ['Q3', 'an unassigned opcode is a NOP'],
  'prom-top-is-ff': ['Q3', 'the top 32 bytes of PROM read FFh'],
  'ei-is-late': ['Q4', 'one instruction runs after EI or RETI before the next interrupt'],
  'unreadable-is-ff': ['Q5', 'reserved and write-only registers read FFh'],
  'pinless-is-0': ['Q5', 'port bits with no pin read 0'],
  'a3-below-a4': ['Q6', 'in the large five-endpoint layout, A3 is at A8h and A4 at B0h'],
  'masked-is-pending': ['Q7', '"IRQ pending" counts masked sources too'],
  'refused-in-is-quiet': ['Q8', 'an IN that gets NAK or STALL raises no interrupt'],
  'lost-ack-interrupts': ['Q8', 'data that the host does not acknowledge raises an interrupt'],
  'status-keeps-1111': ['Q9', 'a status OUT leaves mode 1111 as it is'],
  'stall-bit-interrupts': ['Q10', "the STALL bit's stall raises an interrupt"],
  'long-out-ignored': ['Q11', 'modes 0001 and 0011 do not answer an OUT that is too long'],
  'damaged-out-answered': ['Q11', 'modes 0001 and 0011 answer a damaged OUT'],
  'crc-in-fifo': ['Q12', "a short payload's CRC follows it into the FIFO"],
  'ack-overwrites-mode': ['Q13', "the host's ACK replaces a mode that was written while the packet was on the wire"],
  'status-bits-writable': ['Q14', "writing 1 sets a mode register's IN, OUT or ACK bit"],
  'unplug-keeps-enable': ['Q15', "a disconnect leaves the port's enable bit set"],
  'forced-port-sensed': ['Q16', 'the connect register follows the lines of a forced port'],
  'connect-writable': ['Q16', 'the connect register takes writes'],
  'control-beats-force-low': ['Q16', 'port control wins over force-low'],
  'power-on-128-ms': ['Q17', 'the power-on wait is 128 ms'],
  'slowest-watchdog': ['Q18', 'the watchdog waits 14.336 ms'],
  'reset-interrupts-early': ['Q19', 'a bus reset interrupts as soon as it is recognised'],
  'wake-interrupts-first': ['Q20', 'after a suspend, an interrupt comes before the next instruction'],
  'mode-10-drives-all': ['Q21', 'in drive mode 10, a pin whose interrupt is enabled is driven too'],
  'i2c-byte-taken-late': ['Q23', 'I2C takes the byte to send when its first bit is due'],
  'i2c-flags-stay': ['Q24', 'only Continue or MSTR clears "arbitration lost" and "received stop"'],
  'i2c-stop-needs-continue': ['Q25', 'a master stops only if Continue is written too'],
  'i2c-contender-listens': ['Q26', 'a START makes a slave of a master that waits for the bus, or has lost it'],
  'i2c-master-is-deaf': ['Q27', "a master takes no notice of another party's START or STOP"],
  'i2c-slave-stays': ['Q28', 'a slave goes on receiving after a refused byte, until STOP'],
  'i2c-suspend-aborts': ['Q29', 'a suspend ends an I2C transfer, and lets go of the wires'],
  'eeprom-cut-write-lost': ['Q30', 'the EEPROM writes nothing if STOP cuts a byte short'],
} as const satisfies Record<string, readonly [doubt: `Q${number}`, holds: string]>;

export type Reading = keyof typeof OTHER_READINGS;
export const READINGS = Object.keys(OTHER_READINGS) as Reading[];

/** For each other reading, whether this chip follows it. */
export type Readings = Readonly<Record<Reading, boolean>>;

export function readingsOf(chosen: readonly Reading[]): Readings {
  return Object.fromEntries(READINGS.map((name) => [name, chosen.includes(name)])) as Readings;
}
