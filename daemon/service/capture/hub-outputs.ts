/** A hub's outputs: its capture, trace and recording. They continue across a change of firmware and across a crash. */
import { isDeepStrictEqual } from 'node:util';
import { isStream, STANDARD_OUTPUT } from '../../../common/destination.js';
import { printable } from '../../../common/text.js';
import type { Log } from '../../../common/log.js';
import { UserError } from '../../../common/errors.js';
import { VERSION } from '../../base/package.js';
import { BACKLOG_BYTES, type Gap, type Tapped } from '../../runtime/taps.js';
import { about } from '../../base/log.js';
import type { Supervisor } from '../../runtime/supervisor.js';
import type { Format } from './format.js';
import { Jsonl } from './jsonl.js';
import { causeOf, checkOutput, type Target } from './output.js';
import { Pcapng } from './pcapng.js';
import type { RingSettings } from './ring.js';
import { Sink } from './sink.js';
import { Vcd } from './vcd.js';

/** The path of each output. */
export interface OutputSettings {
  readonly capture?: string;
  readonly trace?: string;
  /** The recording, for a replay. */
  readonly record?: string;
  /** Makes the capture and the trace each a ring of files, unless it goes to a pipe. */
  readonly ring?: RingSettings;
}

export const APPLICATION = `m8hub ${VERSION}`;

/** Throws if an output could not be written, or if two share a file. Changes nothing. */
export function checkOutputs(hubs: readonly OutputSettings[], checkOne = checkOutput): void {
  const taken = new Set<string>();
  function check(path: string | undefined, ring: RingSettings | undefined, signature: RegExp): void {
    if (path === undefined) return;
    try {
      const { kind, identity } = checkOne({ path, ring }, signature);
      if (kind !== 'device' && taken.has(identity)) throw new UserError('it is named twice');
      taken.add(identity);
    } catch (error) {
      throw new UserError(printable(`cannot write to ${path}: ${causeOf(error)}`));
    }
  }
  for (const { capture, trace, record, ring } of hubs) {
    check(capture, ring, Pcapng.signature);
    check(trace, ring, Vcd.signature);
    check(record, undefined, Jsonl.signature);
  }
}

export class HubOutputs {
  private readonly running = new Map<keyof Tapped, { target: Target; stop: () => Promise<void> }>();

  constructor(
    private readonly busid: string,
    private readonly supervisor: Supervisor,
    private readonly log: Log,
  ) {}

  /** Starts and stops outputs to match the settings. An unchanged output continues, and a failed one is tried again. */
  async configure({ capture, trace, record, ring }: OutputSettings): Promise<void> {
    const at = (path?: string): Target | undefined =>
      path === undefined ? undefined : { path, ring: isStream(path) ? undefined : ring };
    await Promise.all([
      this.setOutput('transfers', at(capture), new Pcapng(this.busid, APPLICATION)),
      this.setOutput('wires', at(trace), new Vcd(this.busid, APPLICATION)),
      this.setOutput('recorder', record === undefined ? undefined : { path: record }, new Jsonl(this.busid, VERSION)),
    ]);
  }

  private setOutput<Name extends keyof Tapped>(
    tap: Name,
    target: Target | undefined,
    format: Format<Tapped[Name] | Gap>,
  ): Promise<void> | undefined {
    if (isDeepStrictEqual(this.running.get(tap)?.target, target)) return undefined;
    const stopped = this.running.get(tap)?.stop();
    this.running.delete(tap);
    if (!target) return stopped;
    const untap = this.supervisor.tap(tap, (event) => sink.add(event));
    const stop = (): Promise<void> => {
      untap();
      return sink.close();
    };
    this.running.set(tap, { target, stop });
    const log = about(target.path === STANDARD_OUTPUT ? 'standard output' : target.path, this.log);
    const sink = new Sink<Tapped[Name]>(target, format, BACKLOG_BYTES[tap], log, () => {
      if (this.running.get(tap)?.stop !== stop) return;
      this.running.delete(tap);
      untap();
    });
    return stopped;
  }
}
