/**
 * The hub's hardware: its registers, and its detection of connects, babble and resume. Hub requests, change bits, port
 * power and all long timings are left to firmware.
 */
import { type Alarm, CYCLES_PER_MS } from './clock.js';
import { HubPort } from './hub-port.js';
import { Interrupt } from './interrupts.js';
import { Io } from './io.js';
import type { Line } from './line.js';
import type { Power } from './power.js';
import { reservedIn } from './registers.js';
import { Signal } from '../common/signal.js';
import type { Upstream } from './upstream.js';
import type { CommonWiring } from './wiring.js';

export const PORT_COUNT = 4;

/** EOF2 is 10 bit times before the next SOF. */
const EOF2_CYCLES = CYCLES_PER_MS - 10;
const DEVICE_REMOTE_WAKEUP = 0x80;

export interface HubWiring extends CommonWiring {
  readonly upstream: Upstream;
  readonly power: Power;
}

export class HubBlock {
  /** Port 1 is first. */
  readonly ports: readonly HubPort[];
  /** Something about a port may have changed. */
  readonly changed = new Signal();
  private wakesOnConnect = false;
  /** A bit for each port that was forced while enabled and not suspended, at the last SOF. */
  private contended = 0;
  private eof2Cycle = -1;
  private readonly eof2: Alarm;

  constructor(private readonly wiring: HubWiring) {
    const { clock, io, upstream, power, readings } = wiring;
    this.ports = Array.from({ length: PORT_COUNT }, () => new HubPort(clock, readings, () => this.connectChanged()));
    this.eof2 = clock.alarm(() => this.disableBabblers());
    upstream.changed.listen(() => this.settle());
    power.changed.listen(() => {
      if (power.state === 'suspended' && io.peek(Io.HUB_CONTROL) !== 0) {
        wiring.report({ kind: 'suspend', message: 'the chip was suspended with a port still forced by port control' });
      }
      this.settle();
    });

    io.define(Io.HUB_CONNECT, {
      value: () => this.bits('connected'),
      // The datasheet's tables disagree on whether this register is read-only (Q16 in docs/chip.md).
      write: (value) => {
        if (readings['connect-writable']) this.setBits('connected', value);
      },
    });
    io.define(Io.HUB_RESUME, { value: () => this.bits('resumed') });
    io.define(Io.HUB_SE0, { value: () => this.bits('se0') });
    io.define(Io.HUB_DATA, { value: () => this.bits('dataHigh') });
    io.define(Io.HUB_ENABLE, {
      value: () => this.bits('enabled'),
      write: (value) => this.setBits('enabled', value),
      reserved: reservedIn('HUB_ENABLE'),
    });
    io.define(Io.HUB_SPEED, {
      value: () => this.bits('lowSpeed'),
      write: (value) => this.setBits('lowSpeed', value),
      reserved: reservedIn('HUB_SPEED'),
    });
    io.define(Io.HUB_SUSPEND, {
      value: () => this.bits('suspended') | (this.wakesOnConnect ? DEVICE_REMOTE_WAKEUP : 0),
      write: (value) => {
        this.wakesOnConnect = (value & DEVICE_REMOTE_WAKEUP) !== 0;
        this.setBits('suspended', value);
      },
      reserved: reservedIn('HUB_SUSPEND'),
    });
    this.defineFields(Io.HUB_CONTROL, 'control');
    this.defineFields(Io.HUB_FORCE_LOW, 'forceLow');
    // Ports 5 to 7 exist only on the larger part.
    io.define(Io.HUB_CONTROL_HIGH, { value: () => 0, write: () => {}, reserved: reservedIn('HUB_CONTROL_HIGH') });
  }

  reset(): void {
    for (const port of this.ports) port.control = 0;
    this.busReset();
  }

  busReset(): void {
    this.wakesOnConnect = false;
    for (const port of this.ports) port.busReset();
    this.settle();
  }

  /** Sets the line state that a device drives. `index` counts the ports from 0. */
  drive(index: number, line: Line): void {
    this.ports[index].device = line;
    this.settle();
  }

  /** An SOF restarts the frame timer, which is used to detect babble. */
  startOfFrame(): void {
    this.eof2Cycle = this.wiring.clock.now + EOF2_CYCLES;
    this.watchForBabble();
    this.watchForContention();
  }

  /** Reports an enabled port that is forced for a whole frame. The datasheet's resume sequence does so briefly. */
  private watchForContention(): void {
    const before = this.contended;
    this.contended = 0;
    for (let index = 0; index < PORT_COUNT; index++) {
      const { enabled, suspended, control } = this.ports[index];
      if (!enabled || suspended || control === 0) continue;
      this.contended |= 1 << index;
      const message = `port ${index + 1} is forced while it is enabled and awake`;
      if (before & (1 << index)) this.wiring.report({ kind: 'force', message, register: Io.HUB_CONTROL });
    }
  }

  private settle(): void {
    const { upstream, power } = this.wiring;
    for (const port of this.ports) {
      port.resumed &&= port.suspended;
      if (port.deviceSignals) this.noticeResume(port);
    }
    if (power.state === 'suspended' && this.ports.some(({ resumed }) => resumed)) upstream.signalResume();
    for (const port of this.ports) port.settle(upstream.line === 'D-');
    this.watchForBabble();
    this.changed.emit();
  }

  private noticeResume(port: HubPort): void {
    const { interrupts, upstream, power } = this.wiring;
    const wakesHub = power.state === 'suspended' && upstream.idle;
    const resumesPort = port.suspended && !port.resumed;
    port.resumed ||= resumesPort;
    if (wakesHub || resumesPort) interrupts.raise(Interrupt.HUB);
    if (wakesHub) upstream.signalResume();
  }

  private connectChanged(): void {
    const { interrupts, upstream, power } = this.wiring;
    interrupts.raise(Interrupt.HUB);
    if (this.wakesOnConnect && power.state === 'suspended') upstream.signalResume();
    this.settle();
  }

  private watchForBabble(): void {
    if (this.wiring.clock.now < this.eof2Cycle && this.ports.some(isBabbling)) this.eof2.at(this.eof2Cycle);
  }

  private disableBabblers(): void {
    const babblers = this.ports.filter(isBabbling);
    for (const port of babblers) port.enabled = false;
    if (babblers.length > 0) this.wiring.interrupts.raise(Interrupt.HUB);
    this.settle();
  }

  private bits(name: 'connected' | 'enabled' | 'lowSpeed' | 'suspended' | 'resumed' | 'se0' | 'dataHigh'): number {
    return this.ports.reduce((bits, port, index) => bits | (+port[name] << index), 0);
  }

  private setBits(name: 'connected' | 'enabled' | 'lowSpeed' | 'suspended', value: number): void {
    this.ports.forEach((port, index) => (port[name] = ((value >> index) & 1) !== 0));
    this.settle();
  }

  /** A register with two bits for each port. */
  private defineFields(address: number, name: 'control' | 'forceLow'): void {
    this.wiring.io.define(address, {
      value: () => this.ports.reduce((fields, port, index) => fields | (port[name] << (2 * index)), 0),
      write: (value) => {
        this.ports.forEach((port, index) => (port[name] = (value >> (2 * index)) & 3));
        this.settle();
      },
    });
  }
}

function isBabbling(port: HubPort): boolean {
  return port.babbling;
}
