/** The few threads that all machines share. One starts with its first machine, and ends with its last. */
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { Signal } from '../../common/signal.js';
import { type Placement, sharedMemory, type WorkerData } from './messages.js';

/** Each takes 13 MB, and compiles the emulator anew. Up to this many hubs have one each. */
const MOST_THREADS = 4;
/** A machine makes little garbage, and V8's default young generation would be most of a thread's footprint. */
const YOUNG_GENERATION_MB = 2;
/**
 * A thread's 64 machines take a tenth of this at most. Under V8's default limit, a heap may grow to four times what is
 * in use before it is collected, and reloads would fill that with replaced machines. Under this one it is 1.4 times.
 */
const OLD_GENERATION_MB = 512;

const threads = new Set<Thread>();

/** Puts a machine into the thread that has the fewest. */
export function place(placement: Placement): Thread {
  if (threads.size < MOST_THREADS) threads.add(new Thread());
  const thread = [...threads].reduce((best, other) => (other.machines < best.machines ? other : best));
  thread.admit(placement);
  return thread;
}

export class Thread {
  /** It has ended with machines in it. The first line is the reason, and any others are its stack. */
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
    this.worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData: { placements: port2, doorbell, placed, rounds } satisfies WorkerData,
      transferList: [port2],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, maxOldGenerationSizeMb: OLD_GENERATION_MB },
    });
    this.worker.on('error', (error: Error) => this.kill(error.stack ?? error.message));
    this.worker.on('exit', (code) => this.kill(`its thread ended with status ${code}`));
  }

  /** It is 0 while the thread loads its code. From then on it changes several times a second, unless the thread hangs. */
  get heartbeat(): number {
    return Atomics.load(this.rounds, 0);
  }

  admit(placement: Placement): void {
    this.machines++;
    this.placements.postMessage(placement, [placement.port]);
    Atomics.add(this.placed, 0, 1);
    this.ring();
  }

  /** Has it look at its machines. */
  ring(): void {
    Atomics.add(this.doorbell, 0, 1);
    Atomics.notify(this.doorbell, 0);
  }

  /** One of its machines has been stopped. */
  async release(): Promise<void> {
    if (--this.machines > 0) return this.ring();
    threads.delete(this);
    this.placements.close();
    await this.worker.terminate();
  }

  /** Its machines stop when they hear of it. */
  kill(reason: string): void {
    if (threads.delete(this)) this.died.emit(reason);
  }
}
