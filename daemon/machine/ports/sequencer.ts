/**
 * Keeps the order of a device's transfers across its endpoints, in one direction. Each transfer takes its own time on
 * the bus, so a short one would otherwise pass a long one that came before it. A transfer reserves a place when it
 * comes, and is passed on once it has crossed the bus and all earlier places are free.
 */
import { type Alarm, CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Pipe, Scheduler } from '../controller/scheduler.js';

/** A place delays later ones for at most this long. A megabyte crosses in less, and Linux gives a request 5 s. */
const MAX_HOLD_CYCLES = 1000 * CYCLES_PER_MS;

export interface Place {
  readonly pipe: Pipe;
  readonly reservedAt: number;
  /** Set once its transfer is ready to be passed on. */
  passOn?: () => void;
}

export class Sequencer {
  /** False only while replaying an old recording, made before m8hub kept the order of transfers. */
  enabled = true;
  /** The oldest is first. */
  private readonly places = new Set<Place>();
  private readyCount = 0;
  private readonly expiry: Alarm;
  private blocker: Pipe | undefined;

  constructor(private readonly scheduler: Scheduler) {
    this.expiry = scheduler.bus.clock.alarm(() => this.advance());
  }

  /** The pipe of the first place, while a later transfer is ready and waits for it. */
  get waitsFor(): Pipe | undefined {
    return this.blocker;
  }

  /** The cycle at which the first place was reserved, or Infinity. */
  get busySince(): number {
    const [first] = this.places;
    return first?.reservedAt ?? Infinity;
  }

  reserve(pipe: Pipe): Place {
    const place = { pipe, reservedAt: this.scheduler.bus.clock.now };
    if (this.enabled) this.places.add(place);
    return place;
  }

  /** Calls `passOn` when all earlier places are free, or at once if the place has expired. */
  ready(place: Place, passOn: () => void): void {
    if (!this.places.has(place)) return passOn();
    place.passOn = passOn;
    this.readyCount++;
    this.advance();
  }

  cancel(place: Place): void {
    this.remove(place);
    this.advance();
  }

  /** Passes on all that are ready, and lets the other places expire. */
  flush(): void {
    for (const place of this.places) if (!place.passOn) this.remove(place);
    this.advance();
  }

  /** Forgets every place, and passes nothing on. */
  clear(): void {
    for (const place of this.places) this.remove(place);
    this.advance();
  }

  private remove(place: Place): void {
    if (this.places.delete(place) && place.passOn) this.readyCount--;
  }

  /** `passOn` may re-enter this method, so each place is removed before its call. */
  private advance(): void {
    this.blocker = undefined;
    this.expiry.cancel();
    for (const place of this.places) {
      if (this.readyCount === 0) return;
      const expiresAt = place.reservedAt + MAX_HOLD_CYCLES;
      if (!place.passOn && this.scheduler.bus.clock.now < expiresAt) {
        this.blocker = place.pipe;
        this.expiry.at(expiresAt);
        return this.scheduler.request(place.pipe);
      }
      this.remove(place);
      place.passOn?.();
    }
  }
}
