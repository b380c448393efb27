/** Keeps a hub's machine running: one that crashes or hangs is replaced. */
import { CYCLES_PER_MS } from '../../chip/clock.js';
import { Signal } from '../../common/signal.js';
import type { Firmware } from '../../firmware/firmware.js';
import { MachineHandle } from './handle.js';
import type { MachineEvent } from './messages.js';
import { shareFirmware } from './shared-firmware.js';
import type { Tapped } from './taps.js';
import type { MachineSettings } from '../machine/export/exported-machine.js';

const CHECK_MS = 1000;
/** A hang is counted in checks, not in time, so that pausing the whole process does not make its machines look hung. */
const HUNG_CHECKS = 5;
/** A thread that loads its code slowly is not hung. */
const LOADING_CHECKS = 30;

export class Supervisor {
  readonly events = new Signal<MachineEvent>();
  /** The machine has crashed or hung. The text is the reason, with any stack. The next check starts a new machine. */
  readonly crashed = new Signal<string>();
  /** A new machine has started. It has none of the old one's devices or faults. */
  readonly restarted = new Signal();
  handle: MachineHandle;
  crashes = 0;
  private readonly startedMs = performance.now();
  /** When this machine started, in cycles since the supervisor did. It keeps the time of tap events rising. */
  private originCycles = 0;
  private down = false;
  private followsCrash = false;
  private stopped = false;
  /** Emitted before `restarted`, so that a tap misses nothing that is done to the new machine. */
  private readonly spawned = new Signal();
  private readonly replaced = new Signal();
  private lastBeat = 0;
  private missedChecks = 0;
  private readonly checking = setInterval(() => this.check(), CHECK_MS);

  constructor(public settings: MachineSettings) {
    this.handle = this.spawn();
  }

  /** Whether the machine was running or starting at the last check. */
  get alive(): boolean {
    // A loading thread counts as alive, except after a crash: a thread that never loads must show as a hang.
    const loading = this.lastBeat === 0 && !this.followsCrash;
    return !this.down && (this.missedChecks === 0 || loading);
  }

  restart(settings = this.settings): void {
    void this.handle.stop();
    this.settings = settings;
    this.originCycles = Math.ceil((performance.now() - this.startedMs) * CYCLES_PER_MS);
    this.handle = this.spawn();
    this.spawned.emit();
    this.restarted.emit();
    this.replaced.emit();
  }

  /** Gives the running image new symbols and lines. */
  relabel(firmware: Firmware): void {
    this.settings = { ...this.settings, firmware };
    this.handle.notify('relabel', shareFirmware(firmware));
  }

  /** Waits for the machine that replaces one that has ended. Returns undefined if the supervisor has stopped. */
  async successorOf(ended: MachineHandle): Promise<MachineHandle | undefined> {
    if (this.handle === ended && !this.stopped) {
      await new Promise<void>((resolve) => {
        const stop = this.replaced.listen(() => {
          stop();
          resolve();
        });
      });
    }
    return this.stopped ? undefined : this.handle;
  }

  /** Opens a tap for one listener, in this machine and its replacements. Returns the function that closes the tap. */
  tap<Name extends keyof Tapped>(name: Name, listener: (event: Tapped[Name]) => void): () => void {
    const open = (): void => this.handle.notify('tap', name, true);
    open();
    const stops = [
      this.spawned.listen(open),
      this.events.listen((message) => {
        if (message.type !== 'tapped' || message.name !== name) return;
        listener({ ...(message.event as Tapped[Name]), cycle: this.originCycles + message.event.cycle });
      }),
      () => this.handle.notify('tap', name, false),
    ];
    return () => stops.forEach((stop) => stop());
  }

  async stop(): Promise<void> {
    clearInterval(this.checking);
    this.stopped = true;
    this.replaced.emit();
    await this.handle.stop();
  }

  private spawn(): MachineHandle {
    const handle = new MachineHandle(this.settings);
    handle.events.listen((event) => this.events.emit(event));
    handle.crashed.listen((reason) => {
      this.down = true;
      this.crashes++;
      this.crashed.emit(reason);
    });
    this.followsCrash = this.down;
    this.down = false;
    this.lastBeat = this.missedChecks = 0;
    return handle;
  }

  private check(): void {
    if (this.down) return this.restart();
    const { heartbeat } = this.handle;
    this.missedChecks = heartbeat === this.lastBeat ? this.missedChecks + 1 : 0;
    this.lastBeat = heartbeat;
    if (this.missedChecks < (heartbeat === 0 ? LOADING_CHECKS : HUNG_CHECKS)) return;
    this.handle.abandon(`it hung for ${this.missedChecks} s`);
  }
}
