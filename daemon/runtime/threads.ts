/** The worker threads that all machines share. A thread starts with its first machine, and ends with its last. */
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { Signal } from '../../common/signal.js';
import { type Placement, sharedMemory, type WorkerData } from './messages.js';

/** Each thread takes 13 MB and compiles the emulator again. With more hubs than this, the hubs share threads. */
const MAX_THREADS = 4;
/** A machine makes little garbage, and V8's default young generation would be most of a thread's footprint. */
const YOUNG_GENERATION_MB = 2;
/**
 * A thread's 64 machines take at most a tenth of this. Under V8's default limit, a heap may grow to four times its live
 * size before it is collected, and reloads would fill it with replaced machines. This limit makes that 1.4 times.
 */
const OLD_GENERATION_MB = 512;

const threads = new Set<Thread>();

/** Puts a machine into the thread that has the fewest machines. */
export function place(placement: Placement): Thread {
  if (threads.size < MAX_THREADS) threads.add(new Thread());
  const thread = [...threads].reduce((best, other) => (other.machines < best.machines ? other : best));
  thread.admit(placement);
  return thread;
}

export class Thread {
  /** The thread has ended with machines in it. The first line of the text is the reason, and the rest is the stack. */
  readonly died = new Signal<string>();
  machines = 0;
  private readonly doorbell = sharedMemory(1);
  private readonly placed = sharedMemory(1);
  private readonly rounds = sharedMemory(1);
  private readonly placements: MessagePort;
  private readonly worker: Worker;

  constructor() {
    const { port1, port2 } = new MessageChannel();
    this.placements = port1;
    const { doorbell, placed, rounds } = this;
    // A thread inherits Node's flags, and under --input-type it could not start from a file.
    this.worker = new Worker(`import(${JSON.stringify(new URL('./worker.js', import.meta.url))})`, {
      eval: true,
      workerData: { placements: port2, doorbell, placed, rounds } satisfies WorkerData,
      transferList: [port2],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, maxOldGenerationSizeMb: OLD_GENERATION_MB },
    });
    this.worker.on('error', (error: Error) => this.kill(error.stack ?? error.message));
    this.worker.on('exit', (code) => this.kill(`its thread ended with status ${code}`));
  }

  /** This is 0 while the thread loads its code. Then it changes several times a second, unless the thread hangs. */
  get heartbeat(): number {
    return Atomics.load(this.rounds, 0);
  }

  admit(placement: Placement): void {
    this.machines++;
    this.placements.postMessage(placement, [placement.port]);
    Atomics.add(this.placed, 0, 1);
    this.wake();
  }

  /** Wakes the thread, so that it checks its machines. */
  wake(): void {
    Atomics.add(this.doorbell, 0, 1);
    Atomics.notify(this.doorbell, 0);
  }

  /** Called when one of the thread's machines has stopped. The thread ends with the last one. */
  async release(): Promise<void> {
    if (--this.machines > 0) return this.wake();
    threads.delete(this);
    this.placements.close();
    await this.worker.terminate();
  }

  /** Emits `died`, upon which each machine's handle stops and releases the thread. */
  kill(reason: string): void {
    if (threads.delete(this)) this.died.emit(reason);
  }
}
