/**
 * A task is a sequence that waits in emulated time, written as a generator. Promises cannot be used, because a machine
 * may run for a long time without returning to the event loop.
 */
import type { Clock } from '../../chip/clock.js';
import type { Signal } from '../../common/signal.js';
import { type Device, type Result, Status, submit, type Transfer } from '../../descriptors/transfer.js';

export type Cancel = () => void;
/** Starts an operation, calls `wake` when it ends (possibly at once), and returns a function that cancels it. */
type Wait = (wake: () => void) => Cancel;
export type Task<T = void> = Generator<Wait, T, void>;

/** Runs a task up to its first wait, and onward as each wait ends. */
export function start(task: Task): Cancel {
  let cancelWait: Cancel | undefined;
  let stopped = false;
  const proceed = (): void => {
    cancelWait = undefined;
    const step = stopped ? undefined : task.next();
    if (!step || step.done || stopped) return;
    let waiting = true;
    const cancel = step.value(() => {
      if (!waiting) return;
      waiting = false;
      proceed();
    });
    if (waiting) cancelWait = cancel;
  };
  proceed();
  return () => {
    stopped = true;
    cancelWait?.();
  };
}

export function* sleep(clock: Clock, cycles: number): Task {
  yield (wake) => {
    const alarm = clock.alarm(wake);
    alarm.after(cycles);
    return () => alarm.cancel();
  };
}

/** Waits until `holds` returns true. It is checked now, and each time that `signal` is emitted. */
export function* until(signal: Signal, holds: () => boolean): Task {
  if (holds()) return;
  yield (wake) => {
    const stop = signal.listen(() => {
      if (!holds()) return;
      stop();
      wake();
    });
    return stop;
  };
}

/** Runs tasks concurrently. Returns the value of the first that ends, and cancels the others. */
export function* race<T>(...tasks: Task<T>[]): Task<T> {
  let value!: T;
  yield (wake) => {
    const cancels: Cancel[] = [];
    let over = false;
    const cancelAll = (): void => cancels.forEach((cancel) => cancel());
    function* run(task: Task<T>): Task {
      value = yield* task;
      over = true;
      cancelAll();
      wake();
    }
    for (const task of tasks) if (!over) cancels.push(start(run(task)));
    return cancelAll;
  };
  return value;
}

/** Submits a transfer and waits for its result. It is unlinked if it has not ended within `timeoutCycles`. */
export function* perform(clock: Clock, device: Device, transfer: Transfer, timeoutCycles: number): Task<Result> {
  let outcome!: Result;
  yield (wake) => {
    const timeout = clock.alarm(() => unlink());
    timeout.after(timeoutCycles);
    const unlink = submit(device, transfer, (result) => {
      timeout.cancel();
      outcome = result.status === Status.Unlinked ? { ...result, status: Status.TimedOut } : result;
      wake();
    });
    return unlink;
  };
  return outcome;
}
