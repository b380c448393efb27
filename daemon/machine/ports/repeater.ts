/** The repeater's path to one port's device. Transfers pass while it is open, each through its endpoint's pipe. */
import type { Chip } from '../../../chip/chip.js';
import type { Alarm } from '../../../chip/clock.js';
import { Endpoints } from '../../../descriptors/endpoints.js';
import {
  type Device,
  type Done,
  failure,
  type Peripheral,
  pipeOf,
  refuse,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import type { Scheduler } from '../controller/scheduler.js';
import { shapeOf } from '../controller/shape.js';
import { ForwardedPipe, type Sequencers } from './forwarded-pipe.js';
import { FaultInjector } from './fault-injector.js';
import { Sequencer } from './sequencer.js';
import { SpoiltEndpoint } from './spoilt-endpoint.js';

export class Repeater implements Device {
  readonly injector: FaultInjector;
  private peripheral: Peripheral | undefined;
  private open = false;
  private endpoints = new Endpoints();
  private readonly pipes = new Map<number, ForwardedPipe>();
  readonly sequencers: Sequencers;
  /** The device's end of each pipe, where faults are applied. */
  private readonly farEnds: SpoiltEndpoint[] = [];
  /** For each transfer that was sent to a closed port, the function that fails it. */
  private readonly unanswered = new Set<(status: number) => void>();
  private readonly giveUp: Alarm;

  constructor(
    private readonly port: number,
    private readonly chip: Chip,
    private readonly scheduler: Scheduler,
  ) {
    this.injector = new FaultInjector(chip.clock);
    this.sequencers = { toDevice: new Sequencer(scheduler), toHost: new Sequencer(scheduler) };
    this.giveUp = chip.clock.alarm(() => [...this.unanswered].forEach((end) => end(Status.NoAnswer)));
    scheduler.bus.changed.listen(() => this.pipes.forEach((pipe) => pipe.wake()));
    this.injector.changed.listen(() => this.farEnds.forEach((end) => end.review()));
  }

  /** Whether the host has selected a configuration of the device since its last reset. */
  get configured(): boolean {
    return this.endpoints.selected !== 0;
  }

  /** Whether an answer that the device gave is still on its way to the host. */
  get hasAnswers(): boolean {
    return this.sequencers.toHost.waitsFor !== undefined || [...this.pipes.values()].some((pipe) => pipe.hasAnswer);
  }

  /** Connects the repeater to a device. It must be closed at the time. */
  connectTo(peripheral: Peripheral | undefined): void {
    this.peripheral = peripheral;
    this.endpoints = new Endpoints(peripheral?.configurations);
    this.pipes.clear();
    this.farEnds.length = 0;
  }

  setOpen(open: boolean): void {
    const closes = this.open && !open;
    this.open = open;
    if (!closes) return;
    this.sequencers.toDevice.clear();
    // Answers that are waiting only for their turn crossed while the port was open, so they are delivered.
    this.sequencers.toHost.flush();
    for (const pipe of this.pipes.values()) pipe.abortAll(Status.NoAnswer);
  }

  resetDevice(): void {
    this.endpoints.select(0);
    this.peripheral?.reset();
  }

  submit(transfer: Transfer, done: Done): Unlink {
    const { peripheral, endpoints, port, scheduler } = this;
    const shape = shapeOf(transfer, endpoints, peripheral?.speed);
    const end = scheduler.bus.traffic.follow(port, transfer, shape, done);
    if (!this.open || !peripheral || (!this.chip.listening && scheduler.bus.state === 'active')) {
      return this.leaveUnanswered(transfer, end);
    }
    // A high-speed isochronous endpoint is limited by its bytes a frame, and not packet by packet.
    const isTooLarge = peripheral.speed !== 'high' && transfer.packets?.some(({ length }) => length > shape.packetSize);
    if (isTooLarge) return refuse(transfer, Status.TooLarge, end);
    const pipe = this.pipes.get(pipeOf(transfer)) ?? this.addPipe(pipeOf(transfer), peripheral);
    return pipe.submit(transfer, shape, (result) => {
      endpoints.observe(transfer, result);
      this.injector.ended(transfer);
      end(result);
    });
  }

  private addPipe(key: number, peripheral: Peripheral): ForwardedPipe {
    const farEnd = new SpoiltEndpoint(peripheral, this.injector, this.chip.clock);
    const pipe = new ForwardedPipe(this.scheduler, this.port, farEnd, peripheral.speed === 'low', this.sequencers);
    this.farEnds.push(farEnd);
    this.pipes.set(key, pipe);
    return pipe;
  }

  /** Fails a transfer at the end of the frame, as a host controller does. That slows a driver that retries at once. */
  private leaveUnanswered(transfer: Transfer, done: Done): Unlink {
    const end = (status: number): void => {
      if (this.unanswered.delete(end)) done(failure(transfer, status));
    };
    this.unanswered.add(end);
    if (!this.giveUp.isSet) this.giveUp.at(this.scheduler.bus.framesAhead(1) + 1);
    return () => end(Status.Unlinked);
  }
}
