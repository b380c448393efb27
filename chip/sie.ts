/**
 * The serial interface engine (SIE), which answers the host's packets according to the endpoints' modes. Requests,
 * descriptors and data toggles are left to firmware. Bit stuffing and CRCs are not modelled.
 *
 * The caller lets the bus time of a transaction pass (Q13 in doubts.ts). `in` and `out` choose and record a NAK or
 * STALL in one step. Data sent on an IN is recorded only by `endIn`, and a SETUP lasts from `beginSetup` to `endSetup`.
 */
import { Endpoint, type EndpointWiring, ModeBit, type Packet } from './endpoint.js';
import { Interrupt, type Interrupts } from './interrupts.js';
import { Io } from './io.js';
import { Signal } from '../common/signal.js';
import { ACK_IN_STATUS_OUT, LAYOUTS, type Mode, MODES, NAK_IN_OUT, STALL_IN_OUT } from './sie-modes.js';

export type Handshake = 'ACK' | 'NAK' | 'STALL';

const ADDRESS_ENABLE = 0x80;
const Layout = { ENDPOINT_SIZE: 0x80, ENDPOINT_MODE: 0x40 } as const;
const STALL_CYCLES_PER_BYTE = 3;
const STATUS_PACKET: Packet = { toggle: 1, data: new Uint8Array(0) };
/** Each endpoint's mode register follows its count register. */
export const COUNT_REGISTERS = [Io.A0_COUNT, Io.A1_COUNT, Io.A2_COUNT, Io.B0_COUNT, Io.B1_COUNT];
export const FIRST_OF_B = 3;

export interface SieWiring extends EndpointWiring {
  readonly interrupts: Interrupts;
  /** Called for each token. Returns whether the chip can receive it. */
  readonly notePacket: () => boolean;
  /** Delays the CPU while the SIE uses the RAM. */
  readonly stallCpu: (cycles: number) => void;
}

export class Sie {
  /** A SETUP has been acknowledged, and the endpoint's interrupt raised. */
  readonly setups = new Signal<{ readonly interrupt: number; readonly data: Uint8Array }>();
  /** An endpoint has sent the contents of its FIFO in answer to an IN. */
  readonly sent = new Signal<{ readonly countRegister: number; readonly fifoStart: number; readonly length: number }>();
  /** The size and mode bits of the USB status and control register. */
  layout = 0;
  private addressA = 0;
  private addressB = 0;
  private readonly endpoints: Endpoint[];
  /** The index of the endpoint that has a SETUP or IN under way, and the mode in which that began. */
  private currentIndex: number | undefined;
  private currentMode = 0;

  constructor(private readonly wiring: SieWiring) {
    const { io } = wiring;
    this.endpoints = COUNT_REGISTERS.map(
      (address, index) => new Endpoint(wiring, address, Interrupt.ENDPOINT_A0 + index),
    );
    io.define(Io.ADDRESS_A, { value: () => this.addressA, write: (value) => (this.addressA = value) });
    io.define(Io.ADDRESS_B, { value: () => this.addressB, write: (value) => (this.addressB = value) });
  }

  reset(): void {
    this.busReset();
    for (const endpoint of this.endpoints) endpoint.reset();
    this.arrange(0);
  }

  /** A bus reset clears only the addresses. Modes, counts and locks are kept. */
  busReset(): void {
    this.addressA = this.addressB = 0;
    this.current?.holdSetup(false);
    this.current = undefined;
  }

  control(value: number): void {
    const layout = value & (Layout.ENDPOINT_SIZE | Layout.ENDPOINT_MODE);
    if (layout !== this.layout) this.arrange(layout);
  }

  /** The name of the enabled endpoint whose FIFO contains this RAM address. */
  fifoAt(address: number): string | undefined {
    return this.endpoints.find(
      ({ mode, fifoStart, fifoSize }) => mode !== 0 && address >= fifoStart && address < fifoStart + fifoSize,
    )?.name;
  }

  /** A SETUP token has passed, and its data packet begins. */
  beginSetup(address: number, number: number): void {
    const endpoint = this.select(address, number);
    this.current = endpoint && MODES[endpoint.mode].setup === 'accept' ? endpoint : undefined;
    this.current?.holdSetup(true);
  }

  endSetup(packet: Packet): Handshake | undefined {
    const endpoint = this.current;
    if (!endpoint) return undefined;
    this.current = undefined;
    endpoint.holdSetup(false);
    this.store(endpoint, packet);
    if (!isGood(endpoint, packet)) return this.conclude(endpoint, ModeBit.SETUP, undefined);
    const handshake = this.acknowledge(endpoint, ModeBit.SETUP, NAK_IN_OUT);
    this.setups.emit({ interrupt: endpoint.interrupt, data: packet.data });
    return handshake;
  }

  /** An IN token. If the answer is data, `endIn` must follow once the host has had the time to acknowledge it. */
  in(address: number, number: number): Packet | 'NAK' | 'STALL' | undefined {
    const endpoint = this.select(address, number);
    if (!endpoint) return undefined;
    const mode = MODES[endpoint.mode];
    if (mode.in === 'ignore') return undefined;
    if (obeysStallBit(endpoint, mode)) return this.stallQuietly(endpoint);
    if (mode.in === 'nak') return this.refuseIn(endpoint, 'NAK');
    if (mode.in === 'stall') return this.refuseIn(endpoint, 'STALL', STALL_IN_OUT);
    this.current = endpoint;
    this.currentMode = endpoint.mode;
    if (mode.in === 'send0') return STATUS_PACKET;
    const packet = endpoint.send();
    this.sent.emit({ countRegister: endpoint.countAddress, fifoStart: endpoint.fifoStart, length: packet.data.length });
    return packet;
  }

  /** Data that the host does not acknowledge leaves no trace, and raises no interrupt (Q8). */
  endIn(acknowledged: boolean): void {
    const endpoint = this.current;
    if (!endpoint) return;
    this.current = undefined;
    const mode = MODES[this.currentMode];
    // If firmware wrote the mode while the packet was on the wire, that mode is kept.
    const { readings } = this.wiring;
    const after = endpoint.mode === this.currentMode || readings['ack-overwrites-mode'] ? mode.afterIn : undefined;
    if (mode.in === 'iso') this.conclude(endpoint, ModeBit.IN, undefined);
    else if (acknowledged) this.acknowledge(endpoint, ModeBit.IN, after);
    else if (readings['lost-ack-interrupts']) this.conclude(endpoint, ModeBit.IN, undefined);
  }

  /** An OUT token and its data packet, as the transaction ends. */
  out(address: number, number: number, packet: Packet): Handshake | undefined {
    const endpoint = this.select(address, number);
    if (!endpoint) return undefined;
    const mode = MODES[endpoint.mode];
    const good = isGood(endpoint, packet);
    if (mode.out === 'ignore') return undefined;
    if (obeysStallBit(endpoint, mode)) return good ? this.stallQuietly(endpoint) : undefined;
    if (mode.out === 'iso' || mode.out === 'ack') {
      this.store(endpoint, packet);
      if (mode.out === 'iso') return this.conclude(endpoint, ModeBit.OUT | ModeBit.ACK, undefined);
      if (!good) return this.conclude(endpoint, ModeBit.OUT, undefined);
      return this.acknowledge(endpoint, ModeBit.OUT, mode.afterOut);
    }
    const { readings } = this.wiring;
    const answersBad = packet.damaged ? readings['damaged-out-answered'] : !readings['long-out-ignored'];
    if (!good && !(mode.answersOverlong && answersBad)) return undefined;
    if (mode.out === 'nak') return this.conclude(endpoint, ModeBit.OUT, 'NAK');
    if (mode.out === 'check') {
      endpoint.setCount(packet);
      const after = readings['status-keeps-1111'] && endpoint.mode === ACK_IN_STATUS_OUT ? undefined : mode.afterOut;
      if (packet.toggle === 1 && packet.data.length === 0) return this.acknowledge(endpoint, ModeBit.OUT, after);
    }
    return this.conclude(endpoint, ModeBit.OUT, 'STALL', STALL_IN_OUT);
  }

  private get current(): Endpoint | undefined {
    return this.currentIndex === undefined ? undefined : this.endpoints[this.currentIndex];
  }

  private set current(endpoint: Endpoint | undefined) {
    this.currentIndex = endpoint && this.endpoints.indexOf(endpoint);
  }

  private select(address: number, number: number): Endpoint | undefined {
    if (!this.wiring.notePacket()) return undefined;
    const match = ADDRESS_ENABLE | address;
    if (this.layout & Layout.ENDPOINT_MODE) return this.addressA === match ? this.endpoints.at(number) : undefined;
    if (this.addressA === match) return number < FIRST_OF_B ? this.endpoints[number] : undefined;
    return this.addressB === match ? this.endpoints.at(FIRST_OF_B + number) : undefined;
  }

  private store(endpoint: Endpoint, packet: Packet): void {
    this.wiring.stallCpu(STALL_CYCLES_PER_BYTE * endpoint.store(packet));
    endpoint.setCount(packet);
  }

  /** An IN that gets NAK or STALL interrupts (Q8). */
  private refuseIn<Reply>(endpoint: Endpoint, reply: Reply, mode?: number): Reply {
    if (!this.wiring.readings['refused-in-is-quiet']) return this.conclude(endpoint, ModeBit.IN, reply, mode);
    endpoint.record(ModeBit.IN, mode);
    return reply;
  }

  /** The STALL bit stalls without a status bit or an interrupt (Q10). */
  private stallQuietly(endpoint: Endpoint): 'STALL' {
    return this.wiring.readings['stall-bit-interrupts'] ? this.conclude(endpoint, 0, 'STALL') : 'STALL';
  }

  private acknowledge(endpoint: Endpoint, bits: number, mode: number | undefined): 'ACK' {
    endpoint.lockMode();
    return this.conclude(endpoint, bits | ModeBit.ACK, 'ACK', mode);
  }

  private conclude<Reply>(endpoint: Endpoint, bits: number, reply: Reply, mode?: number): Reply {
    endpoint.record(bits, mode);
    this.wiring.interrupts.raise(endpoint.interrupt);
    return reply;
  }

  private arrange(layout: number): void {
    this.layout = layout;
    this.wiring.ram.locked.fill(0);
    const names = layout & Layout.ENDPOINT_MODE ? ['A0', 'A1', 'A2', 'A3', 'A4'] : ['A0', 'A1', 'A2', 'B0', 'B1'];
    // The other reading leaves A3 and A4 where B0 and B1 are (Q6).
    const fifos = LAYOUTS[(this.wiring.readings['a3-below-a4'] ? layout & Layout.ENDPOINT_SIZE : layout) >> 6];
    names.forEach((name, index) => this.endpoints[index].place(name, fifos[index], name.endsWith('0')));
    this.wiring.fifosChanged();
  }
}

function isGood(endpoint: Endpoint, { data, damaged }: Packet): boolean {
  return !damaged && data.length <= endpoint.fifoSize;
}

function obeysStallBit(endpoint: Endpoint, mode: Mode): boolean {
  return mode.obeysStallBit === true && endpoint.stallBit;
}
