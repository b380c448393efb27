/** What a script has pushed on one IN endpoint, until the host reads it. */

/** As much as one transfer can hold. */
const MAX_QUEUED_BYTES = 16 * 2 ** 20;
const MAX_QUEUED_MESSAGES = 65_536;

interface Message {
  /** What is left of it. */
  data: Uint8Array;
  readonly resolve: (wasRead: boolean) => void;
}

export class PushQueue {
  private readonly items: (Message | 'stall')[] = [];
  private bytes = 0;

  push(data: Uint8Array): Promise<boolean> {
    if (this.bytes + data.length > MAX_QUEUED_BYTES || this.items.length >= MAX_QUEUED_MESSAGES) {
      const limits = `${MAX_QUEUED_BYTES / 2 ** 20} MiB or ${MAX_QUEUED_MESSAGES} pushes`;
      throw new RangeError(`more than ${limits} are unread on one endpoint; wait for the promise of each push`);
    }
    this.bytes += data.length;
    return new Promise((resolve) => this.items.push({ data, resolve }));
  }

  /** Marks the place at which the endpoint halts. Returns false if nothing is queued, so that it halts at once. */
  stallAtEnd(): boolean {
    if (this.items.length === 0) return false;
    if (this.items.at(-1) !== 'stall') this.items.push('stall');
    return true;
  }

  /** Takes a mark that all data before it has been read up to. */
  takeStall(): boolean {
    const isDue = this.items[0] === 'stall';
    if (isDue) this.items.shift();
    return isDue;
  }

  /** Takes the next message, or as much of it as a read has room for. */
  take(length: number): Uint8Array | undefined {
    const message = this.items.at(0);
    if (message === undefined || message === 'stall') return undefined;
    const part = message.data.subarray(0, length);
    message.data = message.data.subarray(part.length);
    this.bytes -= part.length;
    if (message.data.length === 0) {
      this.items.shift();
      message.resolve(true);
    }
    return part;
  }

  discard(): void {
    for (const item of this.items.splice(0)) if (item !== 'stall') item.resolve(false);
    this.bytes = 0;
  }
}
