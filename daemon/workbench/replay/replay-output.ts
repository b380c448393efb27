/** A replay's capture or trace. The replay waits for its reader, so unlike a daemon's it has no gaps. */
import { setTimeout as delay } from 'node:timers/promises';
import { Signal } from '../../../common/signal.js';
import { printable } from '../../../common/text.js';
import { codeOf, UserError } from '../../../common/errors.js';
import type { ExportedMachine } from '../../machine/export/exported-machine.js';
import { type Tapped, TAPS } from '../../runtime/taps.js';
import type { Format } from '../../service/capture/format.js';
import { causeOf, openOutput, type Output } from '../../service/capture/output.js';

const READER_POLL_MS = 100;
const READER_TIMEOUT_MS = 5000;

export class ReplayOutput<Name extends keyof Tapped = keyof Tapped> {
  private output: Output | undefined;
  private records: Uint8Array[] = [];
  private readonly flush = new Signal();

  constructor(
    private readonly tap: Name,
    readonly path: string,
    private readonly format: Format<Tapped[Name]>,
  ) {}

  async open(): Promise<void> {
    await this.guarded(async () => {
      for (let ms = 0; !(this.output = openOutput(this, this.format.signature)); ms += READER_POLL_MS) {
        if (ms >= READER_TIMEOUT_MS) throw new UserError(`no reader has opened it in ${ms / 1000} s`);
        await delay(READER_POLL_MS);
      }
      await this.output.write(this.format.header());
    });
  }

  /** The exported machine is new, and gets its power at `originCycle` of the file's time. */
  watch({ machine, recorder }: ExportedMachine, originCycle: number): void {
    const listener = (event: Tapped[Name]): void => {
      if (this.output) this.records.push(this.format.encode({ ...event, cycle: originCycle + event.cycle }));
    };
    TAPS[this.tap](machine, listener, this.flush, recorder);
  }

  async write(): Promise<void> {
    this.flush.emit();
    const records = this.records.splice(0);
    if (records.length > 0) await this.guarded(async () => this.output?.write(Buffer.concat(records)));
  }

  close(): void {
    this.output?.close();
    this.output = undefined;
  }

  /** A reader that closes its pipe wants no more, so that is not an error. */
  private async guarded(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (codeOf(error) === 'EPIPE') return this.close();
      throw new UserError(printable(`${this.path}: cannot be written: ${causeOf(error)}`));
    }
  }
}
