/** An exported machine's state as plain data. Reading it has no side effect. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { type Level, type Pin, PINS } from '../../../chip/gpio.js';
import type { PowerState } from '../../../chip/power.js';
import type { BusState } from '../controller/bus.js';
import type { SpoilingKind } from '../ports/transfer-fault.js';
import { EMBEDDED_PORT } from '../ports/port.js';
import type { LaneState } from './lane.js';
import type { Stage } from './lifecycle.js';
import type { ExportedMachine } from './exported-machine.js';

/** A port's state according to the board and the chip's registers, whatever firmware reports to the host. */
export interface PortStatus {
  readonly port: number;
  /** The state of the USB/IP connection that carries the port's device. */
  readonly lane: LaneState | 'none';
  readonly powered: boolean;
  readonly connected: boolean;
  readonly enabled: boolean;
  /** The port is enabled, and the host has configured its device. */
  readonly configured: boolean;
  readonly suspended: boolean;
  readonly lowSpeed: boolean;
  /** The port's device is reported to the host as high-speed. */
  readonly highSpeed: boolean;
  readonly overCurrent: boolean;
  /** The port's share of the last second's bus time. */
  readonly busLoad: number;
  /** How many of the port's transfers each kind of injected fault has affected. */
  readonly spoilt: Readonly<Record<SpoilingKind, number>>;
}

export interface ExportedMachineStatus {
  /** Emulated time since the machine started. */
  readonly timeMs: number;
  readonly frames: number;
  readonly stage: Stage['name'];
  readonly chip: PowerState;
  /** A debugger has stopped the chip. */
  readonly held: boolean;
  readonly bus: BusState;
  /** A host is asking the hub for changes of its ports, as Linux does unless it has suspended the hub. */
  readonly polled: boolean;
  /** The share of the last second in which the bus was busy, for the ports and the firmware together. */
  readonly busLoad: number;
  readonly resets: { readonly bus: number; readonly watchdog: number };
  readonly pins: Readonly<Record<Pin, Level>>;
  readonly ports: readonly PortStatus[];
  /** The lane of a compound device's function. */
  readonly embeddedLane: LaneState | 'none';
}

export function statusOf({
  machine: { chip, bus, board, ports },
  lifecycle,
  lanes,
  resets,
  meter,
  polled,
}: ExportedMachine): ExportedMachineStatus {
  const { loads } = meter;
  return {
    timeMs: chip.clock.now / CYCLES_PER_MS,
    frames: bus.frames,
    stage: lifecycle.stage.name,
    chip: chip.power.state,
    held: chip.held,
    bus: bus.state,
    polled,
    busLoad: loads.reduce((sum, load) => sum + load),
    resets: { ...resets },
    pins: Object.fromEntries(PINS.map((pin) => [pin, chip.gpio.level(pin)])) as Record<Pin, Level>,
    embeddedLane: lanes.stateOf(EMBEDDED_PORT) ?? 'none',
    ports: chip.hub.ports.map(({ connected, enabled, suspended, lowSpeed }, index) => ({
      port: index + 1,
      lane: lanes.stateOf(index + 1) ?? 'none',
      powered: board.isPowered(index + 1),
      connected,
      enabled,
      configured: enabled && ports[index].repeater.configured,
      suspended,
      lowSpeed,
      highSpeed: ports[index].present && ports[index].highSpeed,
      overCurrent: board.isOverloaded(index + 1),
      busLoad: loads[index + 1],
      spoilt: { ...ports[index].repeater.injector.spoilt },
    })),
  };
}
