/** A bounded queue of the events that wait to be written to an output. Events that do not fit are replaced by a gap. */
import { bytesOf, type Gap, type TapEvent, extendGap } from '../../runtime/taps.js';

export class Backlog<Event extends TapEvent> {
  bytes = 0;
  /** The queue is two stacks, since shifting a long array is slow. The oldest event is at the end of `leaving`. */
  private leaving: (Event | Gap)[] = [];
  private coming: (Event | Gap)[] = [];
  private gap: Gap | undefined;

  constructor(private readonly limitBytes: number) {}

  /** Returns false if the event is lost. */
  add(event: Event | Gap): boolean {
    const lost = this.gap !== undefined || this.bytes >= this.limitBytes;
    if (lost) this.gap = extendGap(this.gap, event);
    else {
      this.coming.push(event);
      this.bytes += bytesOf(event);
    }
    return !lost;
  }

  /** A gap lasts until the queue is half empty, so that a slow reader gets a few long runs and not many short ones. */
  take(): Event | Gap | undefined {
    if (this.leaving.length === 0) {
      this.leaving = this.coming.reverse();
      this.coming = [];
    }
    const event = this.leaving.pop();
    if (event) this.bytes -= bytesOf(event);
    const { gap } = this;
    if (gap && this.bytes <= this.limitBytes / 2) {
      this.gap = undefined;
      this.add(gap);
    }
    return event;
  }

  /** Replaces all the queued events with one gap. */
  abandon(): void {
    let gap: Gap | undefined;
    for (let event = this.take(); event; event = this.take()) gap = extendGap(gap, event);
    if (gap) this.add(gap);
  }
}
