/**
 * Lists the I/O registers and their bits. The debugger shows these tables, and `firmware/lib/registers.inc` and
 * `docs/reference.md` are generated from them. A bit that is in no field is reserved.
 */

export type Access = 'R' | 'W' | 'R/W';
/** One value of a field: its symbol in assembly, and its description. */
export type Value = readonly [symbol: string, name: string];

export interface Field {
  /** The field's symbol in assembly is FORMAT.SYMBOL, as in MODE.GOT_ACK. */
  readonly symbol: string;
  readonly name: string;
  readonly high: number;
  readonly low: number;
  readonly meaning?: string;
  /** The field's values, starting at 0. */
  readonly values?: readonly Value[];
}

/** A layout of fields, from the highest bit down. Several registers may share one. */
export interface Format {
  readonly symbol: string;
  readonly fields: readonly Field[];
}

const bit = (at: number, symbol: string, name: string, meaning?: string): Field => ({
  symbol,
  name,
  high: at,
  low: at,
  meaning,
});
const countDown = (count: number): number[] => Array.from({ length: count }, (_, index) => count - 1 - index);
const pins = (port: number, count: number): Format => ({
  symbol: `PORT${port}`,
  fields: countDown(count).map((pin) => bit(pin, `PIN${pin}`, `P${port}.${pin}`)),
});
const pairs = (symbol: string, first: number, values: readonly Value[]): Format => ({
  symbol,
  fields: countDown(4).map((index) => ({
    ...bit(2 * index, `PORT${first + index}`, `port ${first + index}`),
    high: 2 * index + 1,
    values,
  })),
});

// prettier-ignore
export const MODE_NAMES: readonly Value[] = [
  ['DISABLED', 'disabled'],                    ['NAK', 'NAK IN/OUT'],
  ['STATUS_OUT', 'status OUT only'],           ['STALL', 'STALL IN/OUT'],
  ['IGNORE', 'ignore IN/OUT'],                 ['ISO_OUT', 'isochronous OUT'],
  ['STATUS_IN', 'status IN only'],             ['ISO_IN', 'isochronous IN'],
  ['NAK_OUT', 'NAK OUT'],                      ['ACK_OUT', 'ACK OUT'],
  ['NAK_OUT_STATUS_IN', 'NAK OUT, status IN'], ['ACK_OUT_STATUS_IN', 'ACK OUT, status IN'],
  ['NAK_IN', 'NAK IN'],                        ['ACK_IN', 'ACK IN'],
  ['NAK_IN_STATUS_OUT', 'NAK IN, status OUT'], ['ACK_IN_STATUS_OUT', 'ACK IN, status OUT'],
];

const [PORT0, PORT1] = [pins(0, 8), pins(1, 3)];
const DRIVE = pairs('DRIVE', 0, [
  ['OPEN_RISING', 'open drain, interrupt high'],
  ['OPEN_FALLING', 'open drain, interrupt low'],
  ['CMOS', 'CMOS'],
  ['PULL_UP', 'resistive, interrupt low'],
]);
const I2C_PLACE: Format = {
  symbol: 'I2C',
  fields: [bit(7, 'ON_PORT2', 'I2C position', 'Moves I2C to port 2, which has no pins. Keep it 0')],
};
const ADDRESS: Format = {
  symbol: 'ADDRESS',
  fields: [
    bit(7, 'ENABLE', 'enable', 'The SIE answers at this address. Every reset clears it'),
    { ...bit(0, 'NUMBER', 'address', 'Write it after the status stage of SET_ADDRESS'), high: 6 },
  ],
};
const COUNT: Format = {
  symbol: 'COUNT',
  fields: [
    bit(7, 'DATA1', 'DATA1', 'The toggle to send, or the toggle received'),
    bit(6, 'VALID', 'data valid', 'The received packet had a good CRC'),
    { ...bit(0, 'BYTES', 'byte count', 'Bytes to send, or bytes received plus 2 for the CRC'), high: 5 },
  ],
};
const ACK_AND_MODE = [
  bit(4, 'GOT_ACK', 'ACK', 'A transaction has ended with an ACK, from either side'),
  { ...bit(0, 'BITS', 'mode', 'How the SIE answers'), high: 3, values: MODE_NAMES },
];
const CONTROL_MODE: Format = {
  symbol: 'MODE',
  fields: [
    bit(7, 'GOT_SETUP', 'SETUP', 'A SETUP has been received, or is arriving'),
    bit(6, 'GOT_IN', 'IN', 'An IN has been answered'),
    bit(5, 'GOT_OUT', 'OUT', 'An OUT has been received'),
    ...ACK_AND_MODE,
  ],
};
export const DATA_MODE: Format = {
  symbol: 'MODE',
  fields: [bit(7, 'HALTED', 'STALL', 'Modes ACK_IN and ACK_OUT answer STALL instead'), ...ACK_AND_MODE],
};
const UPSTREAM_FORCES: readonly Value[] = [
  ['FREE', 'not forced'],
  ['J', 'J'],
  ['K', 'K'],
  ['SE0', 'SE0'],
  ['BOTH_LOW', 'SE0'],
  ['D_MINUS_LOW', 'D+ floats, D- low'],
  ['D_PLUS_LOW', 'D+ low, D- floats'],
  ['FLOAT', 'both float'],
];
const USB: Format = {
  symbol: 'USB',
  fields: [
    bit(7, 'LARGE_FIFOS', 'endpoint size', 'A1 and A2 have FIFOs of 32 bytes'),
    bit(6, 'FIVE_ENDPOINTS', 'endpoint mode', 'There is no address B: B0 and B1 are endpoints 3 and 4 of A'),
    bit(5, 'D_PLUS', 'D+', 'The upstream level; read only'),
    bit(4, 'D_MINUS', 'D-', 'The upstream level; read only'),
    bit(3, 'BUS_ACTIVITY', 'bus activity', 'Set by anything but idle. Writing 0 clears it, and 1 leaves it'),
    { ...bit(0, 'FORCE', 'control', 'What the chip drives upstream'), high: 2, values: UPSTREAM_FORCES },
  ],
};
const INTERRUPTS: Format = {
  symbol: 'ON',
  fields: [
    bit(6, 'I2C', 'I2C'),
    bit(5, 'GPIO', 'GPIO'),
    bit(3, 'HUB', 'hub'),
    bit(2, 'TIMER_1024US', '1.024 ms'),
    bit(1, 'TIMER_128US', '128 us'),
    bit(0, 'BUS_RESET', 'bus reset'),
  ],
};
const ENDPOINT_INTERRUPTS: Format = {
  symbol: 'ON',
  fields: ['B1', 'B0', 'A2', 'A1', 'A0'].map((name, index) => bit(4 - index, `ENDPOINT_${name}`, name)),
};
const TIMER_HIGH: Format = {
  symbol: 'TIMER',
  fields: [{ ...bit(0, 'HIGH_BITS', 'high bits', 'As they were at the last read of TIMER_LOW'), high: 3 }],
};
const I2C: Format = {
  symbol: 'I2C',
  fields: [
    bit(7, 'MASTER', 'master', 'Setting it sends START and the byte in I2C_DATA. Clearing it sends STOP'),
    bit(6, 'BUSY', 'busy', 'Written: go on with the next byte. Read: busy, and writes here are dropped'),
    bit(5, 'TRANSMIT', 'transmit', 'The next byte is sent, not received'),
    bit(4, 'ACK', 'ACK', 'Written: acknowledge the received byte. Read: the byte sent was acknowledged'),
    bit(3, 'ADDRESS', 'address', 'A slave has received the first byte after a START. Write 0'),
    bit(2, 'LOST', 'arbitration lost', 'Read: arbitration was lost. Written with MASTER and BUSY: a repeated START'),
    bit(1, 'STOP', 'stop', 'A receiving slave has seen STOP. Write 0'),
    bit(0, 'ENABLE', 'enable', 'P1.0 is SCL and P1.1 is SDA, both open drain'),
  ],
};
const PORTS: Format = {
  symbol: 'HUB',
  fields: countDown(4).map((index) => bit(index, `PORT${index + 1}`, `port ${index + 1}`)),
};
const SUSPEND: Format = {
  symbol: 'HUB',
  fields: [
    bit(7, 'WAKE_ON_CONNECT', 'remote wake-up', 'A connect or disconnect in a suspend signals resume upstream'),
    ...PORTS.fields,
  ],
};
const FORCE = pairs('FORCE', 1, [
  ['NONE', 'not forced'],
  ['D_PLUS', 'differential 1'],
  ['D_MINUS', 'differential 0'],
  ['SE0', 'SE0'],
]);
const FORCE_LOW = pairs('LOW', 1, [
  ['NONE', 'not forced'],
  ['D_MINUS', 'D- low'],
  ['D_PLUS', 'D+ low'],
  ['BOTH', 'both low'],
]);
const PROCESSOR: Format = {
  symbol: 'CPU',
  fields: [
    bit(7, 'IRQ_PENDING', 'IRQ pending', 'An interrupt is waiting; read only'),
    bit(6, 'WATCHDOG_RESET', 'watchdog reset', 'A watchdog reset has happened. Ignore it while POWER_ON_RESET is set'),
    bit(5, 'BUS_RESET', 'bus reset', 'A bus reset has happened, even if its interrupt is masked'),
    bit(
      4,
      'POWER_ON_RESET',
      'power-on reset',
      'A power-on reset has happened. Firmware must clear the three reset bits',
    ),
    bit(3, 'SUSPEND', 'suspend', 'Writing 1, with RUN, stops the clock'),
    bit(2, 'INTERRUPTS_ON', 'interrupts enabled', 'As EI, DI and RETI left it; read only'),
    bit(0, 'RUN', 'run', 'Always write 1. A 0 is a HALT'),
  ],
};

type Row = readonly [address: number, name: string, access: Access, purpose: string, format?: Format];

const ROWS = [
  [0x00, 'PORT0_DATA', 'R/W', "Port 0. A read gives the pins' levels", PORT0],
  [0x01, 'PORT1_DATA', 'R/W', 'Port 1. Write 0 to the bits with no pin', PORT1],
  [0x02, 'PORT2_DATA', 'R/W', 'No pins. Write 0'],
  [0x03, 'PORT3_DATA', 'R/W', 'No pins. Write 0'],
  [0x04, 'PORT0_INTERRUPT_ENABLE', 'W', 'The pins of port 0 that interrupt', PORT0],
  [0x05, 'PORT1_INTERRUPT_ENABLE', 'W', 'The pins of port 1 that interrupt', PORT1],
  [0x06, 'PORT2_INTERRUPT_ENABLE', 'W', 'No pins'],
  [0x07, 'PORT3_INTERRUPT_ENABLE', 'W', 'No pins'],
  [0x08, 'GPIO_CONFIGURATION', 'R/W', "Each GPIO port's drive mode", DRIVE],
  [0x09, 'I2C_CONFIGURATION', 'R/W', 'Selects the I2C pins', I2C_PLACE],
  [0x10, 'ADDRESS_A', 'R/W', 'USB address A', ADDRESS],
  [0x11, 'A0_COUNT', 'R/W', 'Endpoint 0 of A: byte count and toggle', COUNT],
  [0x12, 'A0_MODE', 'R/W', 'Endpoint 0 of A: mode and status', CONTROL_MODE],
  [0x13, 'A1_COUNT', 'R/W', 'Endpoint 1 of A: byte count and toggle', COUNT],
  [0x14, 'A1_MODE', 'R/W', 'Endpoint 1 of A: mode and status', DATA_MODE],
  [0x15, 'A2_COUNT', 'R/W', 'Endpoint 2 of A: byte count and toggle', COUNT],
  [0x16, 'A2_MODE', 'R/W', 'Endpoint 2 of A: mode and status', DATA_MODE],
  [0x1f, 'USB_STATUS', 'R/W', "The upstream port, and the endpoints' layout", USB],
  [0x20, 'GLOBAL_INTERRUPT_ENABLE', 'R/W', 'The sources that interrupt', INTERRUPTS],
  [0x21, 'ENDPOINT_INTERRUPT_ENABLE', 'R/W', 'The endpoints that interrupt', ENDPOINT_INTERRUPTS],
  [0x24, 'TIMER_LOW', 'R', 'Bits 7:0 of the timer. A read latches bits 11:8'],
  [0x25, 'TIMER_HIGH', 'R', 'Bits 11:8 of the timer', TIMER_HIGH],
  [0x26, 'WATCHDOG_CLEAR', 'W', 'Any write feeds the watchdog'],
  [0x28, 'I2C_STATUS', 'R/W', 'I2C status and control', I2C],
  [0x29, 'I2C_DATA', 'R/W', 'The byte to send, or the byte received'],
  [0x40, 'ADDRESS_B', 'R/W', 'USB address B', ADDRESS],
  [0x41, 'B0_COUNT', 'R/W', 'Endpoint 0 of B: byte count and toggle', COUNT],
  [0x42, 'B0_MODE', 'R/W', 'Endpoint 0 of B: mode and status', CONTROL_MODE],
  [0x43, 'B1_COUNT', 'R/W', 'Endpoint 1 of B: byte count and toggle', COUNT],
  [0x44, 'B1_MODE', 'R/W', 'Endpoint 1 of B: mode and status', DATA_MODE],
  [0x48, 'HUB_CONNECT', 'R', 'The ports that have a device', PORTS],
  [0x49, 'HUB_ENABLE', 'R/W', 'The ports that carry traffic. Babble clears a bit', PORTS],
  [0x4a, 'HUB_SPEED', 'R/W', 'The low-speed ports. Firmware writes it', PORTS],
  [0x4b, 'HUB_CONTROL', 'R/W', 'What the chip drives on each port', FORCE],
  [0x4c, 'HUB_CONTROL_HIGH', 'W', 'For ports 5 to 7, which this part lacks'],
  [0x4d, 'HUB_SUSPEND', 'R/W', 'The suspended ports', SUSPEND],
  [0x4e, 'HUB_RESUME', 'R', 'The suspended ports whose device has signalled resume', PORTS],
  [0x4f, 'HUB_SE0', 'R', 'The ports that are at SE0', PORTS],
  [0x50, 'HUB_DATA', 'R', 'The ports whose D+ is above D-. SE0 leaves a bit as it was', PORTS],
  [0x51, 'HUB_FORCE_LOW', 'R/W', 'The lines that are held low, even in a suspend', FORCE_LOW],
  [0xf3, 'REVISION', 'R', 'The version of the silicon'],
  [0xf4, 'MANUFACTURER', 'R', 'Always 34h'],
  [0xff, 'PROCESSOR_STATUS', 'R/W', 'Resets, suspend and run', PROCESSOR],
] as const satisfies readonly Row[];

export type RegisterName = (typeof ROWS)[number][1];

/** A register has no `format` if it holds a single number. */
export const REGISTERS = ROWS.map(([address, name, access, purpose, format]) => {
  return { address, name, access, purpose, format };
});

/** The bits of a register that are in no field. */
export function reservedIn(name: RegisterName): number {
  const fields = REGISTERS.find((register) => register.name === name)?.format?.fields ?? [];
  return fields.reduce((bits, { high, low }) => bits & ~((2 << high) - (1 << low)), 0xff);
}
