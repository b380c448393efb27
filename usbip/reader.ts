/** Assembles messages from the chunks of a stream. Each parser is a generator that asks for its next bytes. */

/** The peer broke the protocol or exceeded a limit. The message says how. */
export class ProtocolError extends Error {}

/** Yields how many bytes it needs, is resumed with exactly those, and returns the message. */
export type Parser<T> = Generator<number, T, Buffer>;

const NOTHING: Buffer = Buffer.alloc(0);

/** Runs one parser to its end. */
export class Reader<T> {
  private step: IteratorResult<number, T>;
  private partial = NOTHING;
  private filled = 0;

  constructor(private readonly parser: Parser<T>) {
    this.step = parser.next();
  }

  /** How many more bytes the parser needs for its next step. */
  get wanted(): number {
    return this.step.done ? 0 : this.step.value - this.filled;
  }

  /** Returns the message and the remaining bytes once the message is complete. Throws what the parser throws. */
  push(chunk: Buffer): { message: T; rest: Buffer } | undefined {
    let at = 0;
    while (!this.step.done) {
      const size = this.step.value;
      if (this.filled === 0 && chunk.length - at >= size) {
        this.step = this.parser.next(chunk.subarray(at, at + size));
        at += size;
        continue;
      }
      if (at === chunk.length) return undefined;
      // Copy into one buffer: a list of chunks would use far more memory if the peer sent one byte at a time.
      if (this.filled === 0) this.partial = Buffer.allocUnsafe(size);
      const copied = chunk.copy(this.partial, this.filled, at);
      at += copied;
      this.filled += copied;
      if (this.filled < size) return undefined;
      this.filled = 0;
      this.step = this.parser.next(this.partial);
    }
    return { message: this.step.value, rest: chunk.subarray(at) };
  }
}

/** Reads a sequence of messages. Each is parsed only after the caller has handled the previous one. */
export class MessageReader<T> {
  private reader?: Reader<T>;

  constructor(private readonly parse: () => Parser<T>) {}

  *push(chunk: Buffer): Generator<T, void> {
    while (chunk.length > 0) {
      this.reader ??= new Reader(this.parse());
      const whole = this.reader.push(chunk);
      if (!whole) return;
      this.reader = undefined;
      chunk = whole.rest;
      yield whole.message;
    }
  }
}
