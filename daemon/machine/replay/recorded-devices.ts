/**
 * The ports' devices in a replay. Each recorded reply goes to the transfer of its own request, so the machine may
 * forward a transfer sooner or later than it did in the recording, or not at all.
 */
import { type Done, failure, type Peripheral, type Result, Status } from '../../../descriptors/transfer.js';
import type { Input, Reply } from '../export/entries.js';
import { REQUEST, type Traced } from '../export/recorder.js';

interface Job {
  readonly transfer: Traced<number>;
  readonly done: Done;
  /** The machine has cancelled it. */
  cancelled?: boolean;
  /** The recorded device has already confirmed the cancel. */
  released?: boolean;
}

/** Lists by the number of a request. A transfer that no request caused has its port's number, negated. */
class Lists<Item> extends Map<number, Item[]> {
  push(key: number, item: Item): void {
    this.set(key, [...(this.get(key) ?? []), item]);
  }

  /** Removes an item, by default the first. Returns it if it was there. */
  take(key: number, item = this.get(key)?.at(0)): Item | undefined {
    const items = this.get(key) ?? [];
    const others = items.filter((other) => other !== item);
    if (others.length > 0) this.set(key, others);
    else this.delete(key);
    return others.length < items.length ? item : undefined;
  }
}

export class RecordedDevices {
  private readonly jobs = new Lists<Job>();
  /** The replies that have come before their transfers. */
  private readonly results = new Lists<Result>();

  device({ port, speed, configurations }: Extract<Input, { type: 'plug' }>): Peripheral {
    const submit: Peripheral['submit'] = (transfer: Traced<number>, done) => {
      const [key, job]: [number, Job] = [transfer[REQUEST] ?? -port, { transfer, done }];
      const result = this.results.take(key);
      if (result) done(result);
      else this.jobs.push(key, job);
      return () => {
        job.cancelled = true;
        if (job.released) this.endIfCancelled(key);
      };
    };
    return { speed, configurations, submit, reset: () => {} };
  }

  /** A reply that no transfer waits for is kept only if its request has not been answered yet (`isOpen`). */
  reply({ port, request: key = -port, cancelled, result }: Reply, isOpen: boolean): void {
    const job = this.jobs.get(key)?.at(0);
    if (cancelled && result.status === Status.Unlinked && !job?.cancelled) {
      if (job) job.released = true;
    } else if (job) this.jobs.take(key)?.done(result);
    else if (isOpen) this.results.push(key, result);
  }

  /** Ends a request's transfer if the machine has cancelled it, for when the recording has no reply to that. */
  endIfCancelled(request: number): void {
    const job = this.jobs.get(request)?.find(({ cancelled }) => cancelled);
    if (job) this.jobs.take(request, job)?.done(failure(job.transfer, Status.Unlinked));
  }

  forget(request: number): void {
    this.results.delete(request);
  }
}
