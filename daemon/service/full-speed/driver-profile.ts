/**
 * What one interface's traffic has shown about its driver. At full speed, a transfer of whole packets may be a complete
 * message or only part of one, and the bus does not say which. docs/forwarding.md gives the rules that decide.
 */

/** How long to wait for the driver's next transfer before deciding whether a message has ended. */
export const HOLD_MS = 30;

export class DriverProfile {
  /** The driver has ended a message with a zero-length packet, so it is assumed always to do so. */
  marksEnds = false;
  /** The device has sent a message unprompted, so a new read does not imply that a write has ended. */
  duplex = false;
  /** The number of messages to the device that it has not answered yet. */
  unanswered = 0;
  /** A message to the device has begun and not ended. */
  writing = false;

  constructor(
    /** The interface's class never splits a message across transfers. */
    readonly wholeTransfers: boolean,
  ) {}

  onWrite(bytes: number, endsMessage: boolean): void {
    if (bytes > 0 && !this.writing) this.unanswered++;
    this.writing = !endsMessage;
  }

  /** A control request may be answered on another endpoint. Most are not, so they count as one at most. */
  onRequest(): void {
    this.unanswered ||= 1;
  }

  /** Counts a complete message from the device. Returns whether it was an expected answer. */
  onMessageIn(): boolean {
    const expected = this.unanswered > 0;
    if (expected) this.unanswered--;
    else this.duplex = true;
    return expected;
  }
}
