/** A 24C02 EEPROM on P1.0 and P1.1, with 256 bytes at I2C address 0x50. It reacts only to the levels of the wires. */
import type { Chip } from '../../../chip/chip.js';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { I2cNode, SDA } from '../../../chip/i2c-node.js';

export const EEPROM_BYTES = 256;
const PAGE_BYTES = 8;
const BUS_ADDRESS = 0x50;
const ERASED = 0xff;
const WRITE_CYCLES = 5 * CYCLES_PER_MS;

/** The step of the I2C protocol that is under way, or was the last. */
type State =
  | 'receiving START'
  | 'receiving bus address'
  | 'acknowledging read'
  | 'sending data'
  | 'acknowledging write'
  | 'receiving word address'
  | 'acknowledging byte'
  | 'receiving data';

export class Eeprom {
  readonly bytes = new Uint8Array(EEPROM_BYTES).fill(ERASED);
  /** The address counter, which lasts from one transfer to the next. */
  private address = 0;
  /** The bytes of a write, by address, until its STOP. */
  private readonly page = new Map<number, number>();
  private writingUntilCycle = 0;
  private state: State = 'receiving START';
  private readonly node: I2cNode;

  /** Takes a copy of `contents`. */
  constructor(
    private readonly chip: Chip,
    contents: Uint8Array,
  ) {
    const { clock, gpio, inputs } = chip;
    if (contents.length > EEPROM_BYTES) {
      throw new RangeError(`the EEPROM holds ${EEPROM_BYTES} bytes, not ${contents.length}`);
    }
    this.bytes.set(contents);
    this.node = new I2cNode(clock, {
      read: () => gpio.portLevels(1),
      drive: (levels) => inputs.sinkPin('P1.1', !(levels & SDA)),
      hear: (event) => (event === 'start' ? this.start() : this.stop()),
      done: () => this.step(),
    });
    this.node.join();
    gpio.changed.listen(() => this.node.look());
  }

  /** The EEPROM keeps its contents, and abandons any transfer. */
  powerOn(): void {
    this.address = this.writingUntilCycle = 0;
    this.page.clear();
    this.node.release();
  }

  /** The EEPROM ignores a START during a write cycle, which is what acknowledge polling detects. */
  private start(): void {
    this.page.clear();
    this.node.release();
    if (this.chip.clock.now < this.writingUntilCycle) return;
    this.state = 'receiving START';
    this.node.awaitEndOfStart();
  }

  /** Complete bytes are written even if the STOP interrupts another byte (Q30 in docs/chip.md). */
  private stop(): void {
    if (!this.node.awaitsByte && this.chip.readings['eeprom-cut-write-lost']) this.page.clear();
    if (this.page.size > 0) this.writingUntilCycle = this.chip.clock.now + WRITE_CYCLES;
    for (const [address, byte] of this.page) this.bytes[address] = byte;
    this.page.clear();
    this.node.release();
  }

  /** Called when the current step has ended. If no further step is started, the node waits for the next START. */
  private step(): void {
    const { received, acknowledged } = this.node;
    switch (this.state) {
      case 'receiving START':
        return this.receive('receiving bus address');
      case 'receiving bus address':
        if (received >> 1 !== BUS_ADDRESS) return;
        return this.acknowledge(received & 1 ? 'acknowledging read' : 'acknowledging write');
      case 'acknowledging read':
        return this.sendData();
      case 'sending data':
        if (acknowledged) this.sendData();
        return;
      case 'acknowledging write':
        return this.receive('receiving word address');
      case 'receiving word address':
        this.address = received;
        return this.acknowledge('acknowledging byte');
      case 'acknowledging byte':
        return this.receive('receiving data');
      case 'receiving data':
        this.page.set(this.address, received);
        this.address += (this.address + 1) % PAGE_BYTES === 0 ? 1 - PAGE_BYTES : 1;
        return this.acknowledge('acknowledging byte');
    }
  }

  private sendData(): void {
    this.state = 'sending data';
    this.node.send(this.bytes[this.address]);
    this.address = (this.address + 1) % EEPROM_BYTES;
  }

  private receive(state: State): void {
    this.state = state;
    this.node.receive();
  }

  private acknowledge(state: State): void {
    this.state = state;
    this.node.acknowledge(true);
  }
}
