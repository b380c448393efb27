/**
 * A machine is a chip on its board, with a host controller upstream and four ports downstream. It has no wall clock.
 */
import type { Anomaly } from '../../chip/anomaly.js';
import { Chip } from '../../chip/chip.js';
import { CYCLES_PER_MS } from '../../chip/clock.js';
import type { Edit } from '../../chip/edit.js';
import { PORT_COUNT } from '../../chip/hub.js';
import { PROM_SIZE } from '../../chip/opcodes.js';
import { Signal } from '../../common/signal.js';
import { isPortReset } from '../../descriptors/hub.js';
import type { Firmware } from '../../firmware/firmware.js';
import { Board, DEFAULT_WIRING, type Wiring } from './board/board.js';
import { FRAME_CYCLES } from './controller/bit-times.js';
import { Bus } from './controller/bus.js';
import { ChipDevice } from './controller/chip-device.js';
import type { Diagnostic } from './diagnostic.js';
import { EMBEDDED_PORT, Port } from './ports/port.js';
import { Scheduler } from './controller/scheduler.js';
import { sleep, type Task, until } from './task.js';
import { Throttle } from './throttle.js';

/** These kinds are always reported. Any other is reported at most once a millisecond for each address. */
const UNTHROTTLED: readonly Diagnostic['kind'][] = ['watchdog', 'halt', 'toggle'];
/** These kinds never explain why a request failed. */
const INCIDENTAL: readonly Diagnostic['kind'][] = ['register', 'bits', 'force', 'suspend'];

/** The most data that a host may have in flight for one port crosses an idle bus in 28 s. */
const MAX_DELIVERY_FRAMES = 30_000;

export class Machine {
  readonly chip: Chip;
  readonly board: Board;
  readonly bus: Bus;
  readonly scheduler: Scheduler;
  /** The firmware, at the address that the host gave it. */
  readonly device: ChipDevice;
  /** The function of a compound device, at the chip's other address. */
  readonly embedded: ChipDevice;
  /** The downstream ports. Port 1 is at index 0. */
  readonly ports: readonly Port[];
  readonly diagnostics = new Signal<Diagnostic>();
  /** A debugger is about to change the chip. */
  readonly edited = new Signal<Edit>();
  /** The last diagnostic that can explain a failure. The watchdog reset that follows a halt does not count. */
  lastDiagnostic: Diagnostic | undefined;
  private readonly throttle = new Throttle(1, CYCLES_PER_MS);

  constructor(
    /** The symbols and lines may be replaced later. The PROM keeps its original image. */
    public firmware: Firmware,
    wiring: Wiring = DEFAULT_WIRING,
  ) {
    this.chip = new Chip(firmware.image, wiring);
    this.board = new Board(this.chip, wiring);
    this.bus = new Bus(this.chip);
    this.scheduler = new Scheduler(this.bus);
    [this.device, this.embedded] = [0, EMBEDDED_PORT].map(
      (port) =>
        new ChipDevice(this.scheduler, this.chip.inputs, port, (message) => this.diagnose({ kind: 'toggle', message })),
    );
    this.device.completed.listen((setup) => {
      if (isPortReset(setup) && setup.wIndex === EMBEDDED_PORT) this.embedded.reset();
    });
    this.bus.changed.listen(() => {
      if (this.bus.state === 'resetting') this.embedded.reset();
    });
    this.ports = Array.from(
      { length: PORT_COUNT },
      (_, index) => new Port(index + 1, this.chip, this.scheduler, this.board),
    );
    this.chip.power.changed.listen(() => {
      if (this.chip.power.state === 'powering on') this.board.eeprom?.powerOn();
    });
    this.chip.anomalies.listen((anomaly) => this.diagnose(anomaly));
  }

  /** Resets the bus, and waits until the firmware must be ready for requests. */
  *busReset(): Task {
    this.bus.reset();
    this.device.reset();
    yield* until(this.bus.changed, () => this.bus.state === 'active');
  }

  /** Waits until the host has the answers that the device on a port has given. */
  *answersDelivered(port: number): Task {
    const { repeater } = this.ports[port - 1];
    for (let frames = 0; repeater.hasAnswers && frames < MAX_DELIVERY_FRAMES; frames++) {
      yield* sleep(this.chip.clock, FRAME_CYCLES);
    }
  }

  edit(edit: Edit): void {
    this.edited.emit(edit);
    this.chip.inputs.edit(edit);
  }

  private diagnose({
    kind,
    message,
    register,
  }: Pick<Diagnostic, 'kind' | 'message'> & Pick<Anomaly, 'register'>): void {
    const { cpu, io, clock, power } = this.chip;
    const address = (register === undefined ? cpu.pc : io.writers[register]) % PROM_SIZE;
    if (!UNTHROTTLED.includes(kind) && this.throttle.admit(address, '', clock.now) === undefined) return;
    const diagnostic = {
      kind,
      message,
      cycle: clock.now,
      address,
      branches: register === undefined ? cpu.branches : [],
    };
    if (!INCIDENTAL.includes(kind) && power.state !== 'halted') this.lastDiagnostic = diagnostic;
    this.diagnostics.emit(diagnostic);
  }
}
