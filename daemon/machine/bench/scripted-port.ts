/** A port of the bench with a script on it. The script's NAKs are asked about again in each frame. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Script } from '../devices/script.js';
import type { ScriptedDevice } from '../devices/scripted.js';
import type { Machine } from '../machine.js';
import type { Port } from '../ports/port.js';
import { type Cancel, start, type Task } from '../task.js';
import { RunningScript, type ScriptPort } from './running-script.js';

export class ScriptedPort implements ScriptPort {
  readonly script: RunningScript;
  private stopRetrying: Cancel | undefined;
  private cancelReplacing: Cancel | undefined;

  /** Throws a TypeError if the script is not valid. The port is not touched before `start`. */
  constructor(
    script: Script,
    private readonly port: Port,
    private readonly machine: Machine,
    readonly warn: ScriptPort['warn'],
  ) {
    this.script = new RunningScript(script, this);
  }

  start(): void {
    this.stopRetrying = this.machine.bus.frameBegan.listen(() => this.script.device?.retry());
    this.script.start();
  }

  stop(): void {
    this.stopRetrying?.();
    this.cancelReplacing?.();
    this.script.stop();
  }

  replace(device: ScriptedDevice | undefined): void {
    this.cancelReplacing?.();
    this.cancelReplacing = start(this.plugAfterAnswers(device));
  }

  wake(): void {
    this.port.signalResume();
  }

  after(ms: number, callback: () => void): Cancel {
    const { clock } = this.machine.chip;
    const alarm = clock.alarm(callback);
    alarm.at(clock.now + Math.max(1, Math.round(ms * CYCLES_PER_MS)));
    return () => alarm.cancel();
  }

  /** The error goes to the test that is running the bench. */
  failed(error: unknown): never {
    throw error;
  }

  private *plugAfterAnswers(device: ScriptedDevice | undefined): Task {
    yield* this.machine.answersDelivered(this.port.number);
    if (device) this.port.plug(device);
    else this.port.unplug();
  }
}
