/**
 * The main loop of a worker thread that machines share. It sleeps in `Atomics.wait`, which is several times more exact
 * than a timer of the event loop, and which the main thread can interrupt when a transfer comes.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { receiveMessageOnPort, workerData } from 'node:worker_threads';
import { type FromMachine, type Placement, Shared, type ToMachine, type WorkerData } from './messages.js';
import { Runner } from './runner.js';
import { openFirmware } from './shared-firmware.js';
import { type ScheduledMachine, Turns } from './turns.js';
import { wallMs } from './wall-clock.js';

/** How often a machine with a full outbox checks whether the main thread has caught up. */
const FULL_RETRY_MS = 10;

class PlacedMachine implements ScheduledMachine {
  private wakeMs = 0;
  private runner: Runner | undefined;
  private messagesRead = 0;
  private crashed = false;

  constructor(private readonly placement: Placement) {}

  get ended(): boolean {
    return this.crashed || Atomics.load(this.placement.shared, Shared.STOPPED) !== 0;
  }

  attend(nowMs: number): number {
    const { port, shared } = this.placement;
    try {
      if (Atomics.exchange(shared, Shared.EARLY_WAKE, 0) || this.wakeMs <= nowMs || this.hasMessage) this.turn();
      return this.wakeMs;
    } catch (error) {
      const report = error instanceof Error ? (error.stack ?? error.message) : String(error);
      // The last tap events show what led to the crash, so they are sent too.
      const taps = this.runner?.outbox.taps;
      port.postMessage([...(taps ?? []), { type: 'crashed', report }] satisfies FromMachine[]);
      this.crashed = true;
      return nowMs;
    }
  }

  close(): void {
    this.placement.port.close();
  }

  private get hasMessage(): boolean {
    return this.messagesRead !== Atomics.load(this.placement.shared, Shared.SENT);
  }

  private turn(): void {
    const { port } = this.placement;
    const runner = (this.runner ??= this.start());
    if (runner.outbox.full) this.wakeMs = wallMs() + FULL_RETRY_MS;
    else {
      const batch = runner.turn(this.nextMessage);
      if (batch) port.postMessage(batch);
      this.wakeMs = this.hasMessage ? 0 : runner.planWaking();
    }
  }

  private start(): Runner {
    const { settings, shared } = this.placement;
    Atomics.store(shared, Shared.STARTED, 1);
    return new Runner({ ...settings, firmware: openFirmware(settings.firmware) }, wallMs, shared);
  }

  private readonly nextMessage = (): ToMachine | undefined => {
    if (!this.hasMessage) return undefined;
    this.messagesRead = (this.messagesRead + 1) | 0;
    return receiveMessageOnPort(this.placement.port)?.message as ToMachine | undefined;
  };
}

const { placements, doorbell, placed, rounds } = workerData as WorkerData;
const turns = new Turns(wallMs);
let received = 0;

for (;;) {
  const wakeCount = Atomics.load(doorbell, 0);
  for (; received < Atomics.load(placed, 0); received++) {
    turns.add(new PlacedMachine(receiveMessageOnPort(placements)!.message as Placement));
  }
  if (turns.closeEnded()) {
    // Node frees a closed port and its messages at the end of a turn of the event loop. Two waits span one whole turn.
    await nextTurn();
    await nextTurn();
  }
  turns.runRound();
  Atomics.add(rounds, 0, 1);
  turns.sleep((timeoutMs) => Atomics.wait(doorbell, 0, wakeCount, timeoutMs));
}
