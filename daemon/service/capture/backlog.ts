/** The events that wait for a recording's reader. Those that find no room leave a gap in their place. */
import { bytesOf, type Gap, type TapEvent, extendGap } from '../../runtime/taps.js';

export class Backlog<Event extends TapEvent> {
  bytes = 0;
  /** The next is last in `leaving`, since shifting a long array moves all of it. */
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

  /** A gap lasts until half of the room is free, so that a slow reader gets long runs and not crumbs. */
  take(): Event | Gap | undefined {
    if (this.leaving.length === 0) [this.leaving, this.coming] = [this.coming.reverse(), []];
    const event = this.leaving.pop();
    if (event) this.bytes -= bytesOf(event);
    const { gap } = this;
    if (gap && this.bytes <= this.limitBytes / 2) {
      this.gap = undefined;
      this.add(gap);
    }
    return event;
  }

  /** Makes one gap of all that waits. */
  abandon(): void {
    let gap: Gap | undefined;
    for (let event = this.take(); event; event = this.take()) gap = extendGap(gap, event);
    if (gap) this.add(gap);
  }
}
