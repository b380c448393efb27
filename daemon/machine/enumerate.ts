/** Enumerates firmware as Linux does. A USB/IP host cannot, because it sends neither a bus reset nor SET_ADDRESS. */
import { CYCLES_PER_MS } from '../../chip/clock.js';
import { Io } from '../../chip/io.js';
import { describeDevice } from '../../descriptors/describe.js';
import { getHubDescriptor, HUB_CLASS } from '../../descriptors/hub.js';
import { DescriptorError, type DeviceDescriptor, PACKET_SIZES, parseConfiguration } from '../../descriptors/parse.js';
import { asksFor, DescriptorType, getDescriptor, type Setup, setAddress } from '../../descriptors/setup.js';
import { controlTransfer, describeStatus, type Result, Status } from '../../descriptors/transfer.js';
import { describeAddress } from '../../firmware/locate.js';
import type { Bus } from './controller/bus.js';
import type { Machine } from './machine.js';
import { perform, sleep, type Task } from './task.js';

/** A host lets a new connection settle for this long (USB 1.1, 7.1.7.1). */
const DEBOUNCE_CYCLES = 100 * CYCLES_PER_MS;
/** Twice the time that a device may take for one packet of a standard request (9.2.6.4). */
const REQUEST_TIMEOUT_CYCLES = 1000 * CYCLES_PER_MS;
/** How long enumeration waits for firmware that has disconnected from the bus. */
const ABSENCE_CYCLES = 4000 * CYCLES_PER_MS;
const ADDRESS = 1;

export const OFF_THE_BUS = 'the firmware does not stay on the bus: it forces SE0 on the upstream port';

/** The descriptors that enumeration has read from the firmware. */
export interface Identity {
  readonly descriptor: DeviceDescriptor;
  readonly configurations: readonly Uint8Array[];
  /** The number of ports in the hub descriptor, if the firmware is a hub and gives that before it is configured. */
  readonly portCount?: number;
}

/** The message names the step that failed, and why. */
export class EnumerationError extends Error {}

/** Leaves the firmware with an address, and unconfigured. */
export function* enumerate(machine: Machine): Task<Identity> {
  const { chip, device } = machine;
  let step = '';
  let status: number = Status.Ok;
  function* ask(setup: Setup): Task<Result> {
    step = nameOf(setup, device.address);
    const result = yield* perform(chip.clock, device, controlTransfer(setup), REQUEST_TIMEOUT_CYCLES);
    status = result.status;
    return result;
  }
  function* address(): Task {
    yield* machine.busReset();
    if ((yield* ask(setAddress(ADDRESS))).status !== Status.Ok) throw new DescriptorError();
  }

  try {
    yield* debounce(machine.bus);
    device.forget();
    yield* machine.busReset();
    checkPacketSize(yield* ask(getDescriptor(DescriptorType.DEVICE, 0, 64)));
    yield* address();
    const reading = describeDevice();
    let next = reading.next();
    while (!next.done) next = reading.next(yield* ask(next.value));
    const { descriptor, configurations } = next.value;
    checkUsable(configurations);
    if (descriptor.bDeviceClass !== HUB_CLASS) return { descriptor, configurations };
    const hub = yield* ask(getHubDescriptor(255));
    // The specification leaves the answer of an unconfigured hub undefined. If the hub gave none, reset it.
    if (hub.status === Status.NoAnswer) yield* address();
    return { descriptor, configurations, portCount: hub.data.at(2) };
  } catch (error) {
    if (!(error instanceof DescriptorError)) throw error;
    throw new EnumerationError(`${step}: ${status === Status.Ok ? error.message : explain(machine, status)}`);
  }
}

/** Waits until the connection has been steady for long enough. */
function* debounce(bus: Bus): Task {
  const { clock } = bus;
  const deadline = clock.now + ABSENCE_CYCLES;
  const cyclesToGo = (): number => (bus.connected ? bus.connectedAt - clock.now : 0) + DEBOUNCE_CYCLES;
  do {
    if (clock.now >= deadline) throw new EnumerationError(OFF_THE_BUS);
    yield* sleep(clock, cyclesToGo());
  } while (cyclesToGo() > 0);
}

function nameOf(setup: Setup, address: number): string {
  if (asksFor(setup, DescriptorType.DEVICE)) return `GET_DESCRIPTOR(DEVICE) at address ${address}`;
  return asksFor(setup, DescriptorType.CONFIGURATION)
    ? `GET_DESCRIPTOR(CONFIGURATION ${setup.wValue & 0xff})`
    : 'SET_ADDRESS';
}

function checkPacketSize({ status, data }: Result): void {
  if (status !== Status.Ok || data.length < 8)
    throw new DescriptorError(`the answer has ${data.length} bytes, not 8 or more`);
  if (!PACKET_SIZES.includes(data[7])) throw new DescriptorError(`bMaxPacketSize0 is ${data[7]}, not 8`);
}

/** Rejects a device that Linux would list but never use, so that the firmware's author learns the reason. */
function checkUsable(configurations: readonly Uint8Array[]): void {
  if (configurations.length === 0) throw new DescriptorError('it has no configuration');
  const { interfaces, damage } = parseConfiguration(configurations[configurations.length - 1]);
  if (damage && interfaces.length === 0) throw new DescriptorError(damage);
}

/** Explains why a request failed, as far as the chip's state shows. */
function explain(machine: Machine, status: number): string {
  const { chip, firmware, lastDiagnostic, device } = machine;
  const addresses = [Io.ADDRESS_A, Io.ADDRESS_B].map((register) => chip.io.peek(register));
  const causes = [status === Status.TimedOut ? 'the firmware never finished it' : describeStatus(status)];
  if (!machine.bus.connected) causes.push(OFF_THE_BUS);
  else if (status === Status.NoAnswer && !addresses.includes(0x80 | device.address)) {
    causes.push(`neither device address register enables address ${device.address}`);
  }
  if (lastDiagnostic) causes.push(`${lastDiagnostic.message} at ${describeAddress(firmware, lastDiagnostic.address)}`);
  else if (status !== Status.Stall) causes.push(`the CPU is at ${describeAddress(firmware, chip.cpu.pc)}`);
  return causes.join('; ');
}
