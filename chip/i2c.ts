/**
 * The I2C controller: master, slave and multi-master. It transfers one byte, interrupts, and holds SCL low until
 * firmware answers. While disabled it ignores the pins. i2c-node.ts handles the bits. Marks such as (Q26) refer to
 * doubts.ts.
 */
import type { Gpio } from './gpio.js';
import { type I2cEvent, I2cNode } from './i2c-node.js';
import { Interrupt } from './interrupts.js';
import { Io } from './io.js';
import { reservedIn } from './registers.js';
import type { CommonWiring } from './wiring.js';

/** Register 0x28. Two of its bits mean one thing when written and another when read. */
const Bit = {
  MSTR: 0x80,
  CONTINUE: 0x40,
  BUSY: 0x40,
  XMIT: 0x20,
  ACK: 0x10,
  ADDR: 0x08,
  RESTART: 0x04,
  ARB_LOST: 0x04,
  RECEIVED_STOP: 0x02,
  ENABLE: 0x01,
} as const;

const READ_AS_WRITTEN = Bit.MSTR | Bit.XMIT | Bit.ACK | Bit.ENABLE;
/** Either bit of register 0x09 moves I2C to port 2, which has no pins on this part. */
const ON_PORT_2 = 0x82;

/**
 * 'master' includes waiting for the bus, and waiting for the winner's STOP after losing arbitration. A master cannot be
 * addressed as a slave (Q26). A slave becomes a 'slave-receiver' only after the address byte.
 */
type Role = 'none' | 'master' | 'slave' | 'slave-receiver';

/** What the node is doing for the controller. In 'sent' and 'received' it stretches the clock until firmware answers. */
type State =
  | 'idle'
  | 'sending START'
  | 'receiving START'
  | 'receiving address'
  | 'sending'
  | 'sent'
  | 'receiving'
  | 'received'
  | 'acknowledging'
  | 'sending STOP'
  | 'arbitration lost';

export interface I2cWiring extends CommonWiring {
  readonly gpio: Gpio;
}

export class I2c {
  private configuration = 0;
  private status = 0;
  private transmitByte = 0;
  private receivedByte = 0;
  /** What firmware last wrote to 0x28, and the transmit byte as it was then (Q23). */
  private command = 0;
  private commandByte = 0;
  private role: Role = 'none';
  private state: State = 'idle';
  /** Whether the last byte was acknowledged, by whichever side received it. */
  private acknowledged = false;
  private watchesPins = false;
  private readonly node: I2cNode;

  constructor(private readonly wiring: I2cWiring) {
    const { clock, io, gpio } = wiring;
    this.node = new I2cNode(clock, {
      read: () => gpio.portLevels(this.port),
      drive: (levels) => this.drive(levels),
      hear: (event) => this.hear(event),
      done: () => this.step(),
    });
    gpio.afterChanged.listen(() => this.watchesPins && this.node.look());
    io.define(Io.I2C_CONFIGURATION, {
      value: () => this.configuration,
      write: (value) => this.configure(value),
      reserved: reservedIn('I2C_CONFIGURATION'),
    });
    io.define(Io.I2C_STATUS, { value: () => this.status, write: (value) => this.control(value) });
    io.define(Io.I2C_DATA, { value: () => this.receivedByte, write: (value) => (this.transmitByte = value) });
  }

  reset(): void {
    this.disable();
    this.configuration = this.status = this.transmitByte = this.receivedByte = 0;
  }

  /** The controller stops with the oscillator (Q29). */
  setClocked(clocked: boolean): void {
    if (!clocked && this.wiring.readings['i2c-suspend-aborts']) {
      this.status &= ~(Bit.MSTR | Bit.BUSY);
      this.become('none');
    }
    this.node.freeze(!clocked);
  }

  private get port(): number {
    return this.configuration & ON_PORT_2 ? 2 : 1;
  }

  private drive(levels: number): void {
    if (this.status & Bit.ENABLE) this.wiring.gpio.assignToI2c({ port: this.port, levels });
  }

  private configure(value: number): void {
    const { port } = this;
    this.configuration = value;
    if (this.watchesPins && this.port !== port) this.watch();
  }

  private watch(): void {
    // Taking over the pins may change their levels, which must not count as a START or STOP.
    this.watchesPins = false;
    this.node.join();
    this.watchesPins = true;
  }

  private disable(): void {
    this.watchesPins = false;
    this.status &= ~Bit.ENABLE;
    this.wiring.gpio.assignToI2c(undefined);
    this.become('none');
  }

  private control(value: number): void {
    const before = this.status;
    const { readings, report } = this.wiring;
    if (before & Bit.BUSY)
      return report({ kind: 'register', message: 'write to the I2C status register while it is busy' });
    this.command = value;
    this.commandByte = this.transmitByte;
    // Any write clears ARB lost and Received stop (Q24).
    this.status = (value & READ_AS_WRITTEN) | (value & Bit.CONTINUE ? 0 : before & Bit.ADDR);
    if (readings['i2c-flags-stay'] && !(value & (Bit.CONTINUE | Bit.MSTR)))
      this.status |= before & (Bit.ARB_LOST | Bit.RECEIVED_STOP);
    // Clearing MSTR needs no Continue (Q25).
    const stops = before & ~value & Bit.MSTR && !readings['i2c-stop-needs-continue'];
    if (!(value & Bit.ENABLE)) return this.disable();
    if (!(before & Bit.ENABLE)) this.watch();
    if (value & Bit.MSTR && !(before & Bit.MSTR && this.role === 'master')) {
      this.status = (this.status & ~Bit.ADDR) | Bit.BUSY;
      this.become('master');
      this.state = 'sending START';
      this.node.start();
    } else if (this.node.stretching && (value & Bit.CONTINUE || stops)) {
      this.status |= Bit.BUSY;
      this.node.endStretch();
    }
  }

  private hear(event: I2cEvent): void {
    if (!(this.status & Bit.ENABLE)) return;
    const { readings } = this.wiring;
    // A START or STOP during this master's transfer also means that another master is active (Q27).
    if (this.node.isMaster) {
      if (event === 'arbitration lost' || !readings['i2c-master-is-deaf']) this.loseArbitration();
    } else if (this.role === 'master') {
      if (event !== 'start' || !readings['i2c-contender-listens']) return;
      this.status = (this.status & ~(Bit.MSTR | Bit.BUSY)) | Bit.ARB_LOST;
      this.startAsSlave();
    } else if (event === 'start') this.startAsSlave();
    else {
      if (this.role === 'slave-receiver') this.interrupt(Bit.RECEIVED_STOP);
      this.finish();
      this.node.release();
    }
  }

  private loseArbitration(): void {
    this.become('master');
    this.status = (this.status & ~Bit.MSTR) | Bit.ARB_LOST | Bit.BUSY;
    this.state = 'arbitration lost';
    this.node.awaitStop();
  }

  private startAsSlave(): void {
    this.become('slave');
    this.state = 'receiving START';
    this.node.awaitEndOfStart();
  }

  /** Called when the node has finished the operation of the current state. */
  private step(): void {
    const { node } = this;
    switch (this.state) {
      case 'sending START':
        return this.send();
      case 'receiving START':
        return this.receive('receiving address');
      case 'sending':
        this.acknowledged = node.acknowledged;
        this.status = (this.status & ~Bit.ACK) | (this.acknowledged ? Bit.ACK : 0);
        return this.askFirmware('sent');
      case 'receiving address':
      case 'receiving':
        this.receivedByte = node.received;
        return this.askFirmware('received', this.state === 'receiving address' ? Bit.ADDR : 0);
      case 'received':
        this.acknowledged = this.commanded(Bit.ACK);
        this.state = 'acknowledging';
        return node.acknowledge(this.acknowledged);
      case 'sent':
      case 'acknowledging':
        return node.isMaster ? this.continueAsMaster() : this.continueAsSlave();
      case 'sending STOP':
        return this.finish();
      case 'arbitration lost':
        this.finish();
        return this.interrupt();
    }
  }

  private continueAsMaster(): void {
    if (!this.commanded(Bit.MSTR)) {
      this.state = 'sending STOP';
      this.node.stop();
    } else if (this.commanded(Bit.RESTART)) {
      this.state = 'sending START';
      this.node.restart();
    } else if (this.commanded(Bit.XMIT)) this.send();
    else this.receive('receiving');
  }

  /** A slave continues until either side refuses a byte (Q28). Firmware decides whether an address is its own. */
  private continueAsSlave(): void {
    if (this.acknowledged && this.commanded(Bit.XMIT)) {
      this.role = 'slave';
      this.send();
    } else if (this.acknowledged || this.wiring.readings['i2c-slave-stays']) {
      this.role = 'slave-receiver';
      this.receive('receiving');
    } else {
      this.finish();
      this.node.release();
    }
  }

  private send(): void {
    this.state = 'sending';
    this.node.send(this.wiring.readings['i2c-byte-taken-late'] ? this.transmitByte : this.commandByte);
  }

  private receive(state: 'receiving address' | 'receiving'): void {
    this.state = state;
    this.node.receive();
  }

  private askFirmware(state: 'sent' | 'received', flags = 0): void {
    this.state = state;
    this.node.stretch();
    this.interrupt(flags);
  }

  private interrupt(flags = 0): void {
    this.status = (this.status & ~Bit.BUSY) | flags;
    this.wiring.interrupts.raise(Interrupt.I2C);
  }

  private commanded(bits: number): boolean {
    return (this.command & bits) !== 0;
  }

  /** Abandons any transfer, and takes the given role. */
  private become(role: Role): void {
    this.role = role;
    this.node.release();
    this.state = 'idle';
  }

  private finish(): void {
    this.role = 'none';
    this.state = 'idle';
    this.status &= ~Bit.BUSY;
  }
}
