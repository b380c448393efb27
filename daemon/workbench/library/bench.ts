/** Adds to the bench what needs I/O or the wall clock: the built-in devices, and calls that let the event loop run. */
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../../common/log.js';
import type { Setup } from '../../../descriptors/setup.js';
import { type Peripheral, type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
import { DEFAULT_BUSID } from '../../base/address.js';
import { parsed, verify } from '../../base/shapes.js';
import { isBuiltin, parseConfiguredSource } from '../../base/source.js';
import { refuse } from '../../base/words.js';
import * as takes from '../../machine/bench/arguments.js';
import { Bench as SynchronousBench, DEFAULT_TIMEOUT_MS, type TransferOptions } from '../../machine/bench/bench.js';
import type { Script } from '../../machine/devices/script.js';
import { builtinScript } from '../../service/devices/builtin.js';

const MAX_WARNINGS = 1000;
/** The event loop runs after each frame. */
const STEP_MS = 1;
const DEVICES = 'a script, or keyboard, mouse, loopback, disk:…, serial:… or clone:…';

export class Bench extends SynchronousBench {
  /** The asynchronous calls that are under way share one pace. */
  private asyncCalls = 0;
  /** The wall clock minus emulated time, when the first of those calls began. */
  private offsetMs = 0;

  /** Plugs in a script, or a built-in device by its source, such as `'keyboard'` or `'disk:16M'`. */
  override plug(port: number, device: Script | string): void;
  /** @internal */
  override plug(port: number, peripheral: Peripheral): void;
  override plug(port: number, device: Script | string | Peripheral): void {
    takes.refuseExtra(arguments, 'plug(port, script)');
    const busid = `${DEFAULT_BUSID}.${verify('port', takes.PORT, port)}`;
    if (typeof device !== 'string') return super.plug(port, device as Script);
    const warn = (message: string): void => {
      if (this.warnings.length < MAX_WARNINGS) this.warnings.push(message);
    };
    const log: Log = { error: warn, warn, info() {}, debug() {} };
    const SOURCE = parsed((text) => {
      const source = parseConfiguredSource(text);
      if (source?.kind === 'loopback') return 'loopback';
      return source && source.kind !== 'name' && isBuiltin(source)
        ? builtinScript(source, busid, log)
        : refuse(text, DEVICES);
    });
    super.plug(port, verify('script', SOURCE, device));
  }

  /** Like `advance`, but promises and I/O make progress meanwhile, and time runs no faster than the wall clock. */
  async advanceAsync(ms: number): Promise<void> {
    takes.refuseExtra(arguments, 'advanceAsync(ms)');
    await this.runPaced(verify('ms', takes.MILLISECONDS, ms), () => false);
  }

  /** Like `transfer`, with time running as in `advanceAsync`. */
  async transferAsync(transfer: Transfer, options: TransferOptions = {}): Promise<Result> {
    takes.refuseExtra(arguments, 'transferAsync(transfer, options)');
    const { port, timeoutMs = DEFAULT_TIMEOUT_MS } = verify('options', takes.TRANSFER_OPTIONS, options);
    const pending = this.submit(transfer, { port });
    try {
      await this.runPaced(timeoutMs, () => pending.result !== undefined);
    } finally {
      pending.unlink();
    }
    const result = pending.result!;
    return result.status === Status.Unlinked ? { ...result, status: Status.TimedOut } : result;
  }

  /** Like `control`, with time running as in `advanceAsync`. */
  controlAsync(setup: Setup, data?: Uint8Array, options?: TransferOptions): Promise<Result>;
  controlAsync(setup: Setup, options: TransferOptions): Promise<Result>;
  async controlAsync(setup: Setup, second?: Uint8Array | TransferOptions, third?: TransferOptions): Promise<Result> {
    takes.refuseExtra(arguments, 'controlAsync(setup, data, options)');
    return this.transferAsync(...takes.verifyControl(setup, second, third));
  }

  private async runPaced(ms: number, isDone: () => boolean): Promise<void> {
    const endMs = this.nowMs + ms;
    if (this.asyncCalls === 0) this.offsetMs = performance.now() - this.nowMs;
    this.asyncCalls++;
    try {
      while (!isDone()) {
        if (this.nowMs > performance.now() - this.offsetMs) {
          await delay(STEP_MS);
          continue;
        }
        const leftMs = endMs - this.nowMs;
        this.advance(Math.max(0, Math.min(STEP_MS, leftMs)));
        await nextTurn();
        if (leftMs <= STEP_MS) return;
      }
    } finally {
      this.asyncCalls--;
    }
  }
}
