/** Compares a replay's answers with the recorded ones, and describes a difference. */
import { describeRequest } from '../../../descriptors/print.js';
import { lowerHex } from '../../../common/hex.js';
import { describeStatus, isIn, type Result, type Transfer } from '../../../descriptors/transfer.js';
import { EMBEDDED_PORT } from '../ports/port.js';

const SHOWN_BYTES = 18;

/** A host's request. */
export interface Asked {
  readonly request: number;
  readonly lane: number;
  readonly transfer: Transfer;
  readonly cycle: number;
}

export interface Difference {
  /** When the machine answered, or when the player stopped waiting. */
  readonly cycle: number;
  /** What the difference is about, what the recording has, and what the replay gave. */
  readonly subject: string;
  readonly recorded: string;
  readonly replayed: string;
  /** It is absent if the difference is about a connection. */
  readonly asked?: Asked;
  readonly result?: Result;
  /** The offset of the first byte of data that differs. */
  readonly offset?: number;
}

const OUTCOMES = {
  waiting: 'it was left waiting',
  granted: 'granted',
  busy: 'refused as busy',
  unknown: 'refused, as there is no such lane',
  failed: 'refused, as the firmware did not enumerate',
  open: 'it stayed open',
} as const;

/** What has become of a connection. One that was closed has the reason. */
type Outcome = keyof typeof OUTCOMES | { readonly closed: string };

export function connectionDifference(
  lane: number,
  cycle: number,
  ...outcomes: [recorded: Outcome, replayed: Outcome]
): Difference {
  const [recorded, replayed] = outcomes.map((outcome) =>
    typeof outcome === 'string' ? OUTCOMES[outcome] : `closed, as ${outcome.closed}`,
  );
  return { cycle, subject: `the host's connection to ${describeLane(lane)}`, recorded, replayed };
}

function describeLane(lane: number): string {
  return lane === 0 ? 'the firmware' : lane === EMBEDDED_PORT ? 'the embedded function' : `port ${lane}`;
}

export function describeAsked({ request, lane, transfer }: Asked): string {
  const { setup, endpoint, length, data } = transfer;
  const what = setup
    ? describeRequest(setup, lane === 0)
    : `${isIn(transfer) ? 'IN' : 'OUT'} on endpoint ${lowerHex(endpoint, 2)}, ${length} bytes`;
  return `request ${request}, to ${describeLane(lane)}: ${what}${data?.length ? `: ${showBytes(data)}` : ''}`;
}

/** Long data is shown from a little before `offset`. */
function showBytes(data: Uint8Array, offset = 0): string {
  const from = offset < SHOWN_BYTES ? 0 : offset - (offset % 8);
  const shown = Array.from(data.subarray(from, from + SHOWN_BYTES), (byte) => lowerHex(byte, 2, '').toUpperCase());
  return [from > 0 ? `from byte ${from}:` : [], shown, data.length > from + SHOWN_BYTES ? '...' : []].flat().join(' ');
}

function describeResult({ status, actualLength, data }: Result, offset?: number): string {
  const bytes = `${actualLength} byte${actualLength === 1 ? '' : 's'}`;
  return `${describeStatus(status)}${actualLength > 0 ? `, ${bytes}` : ''}${data.length > 0 ? `: ${showBytes(data, offset)}` : ''}`;
}

function firstDifferentByte(data: Uint8Array, known: Uint8Array): number | undefined {
  if (data === known) return undefined;
  for (let at = 0; at < Math.min(data.length, known.length); at++) if (data[at] !== known[at]) return at;
  return undefined;
}

/** Compares statuses and data. Either answer may be missing. Returns undefined if they are the same. */
export function differenceOf(asked: Asked, cycle: number, recorded?: Result, result?: Result): Difference | undefined {
  const offset = recorded && result && firstDifferentByte(result.data, recorded.data);
  const isAlike = (one?: Partial<Result>, other?: Partial<Result>): boolean =>
    one?.status === other?.status && one?.actualLength === other?.actualLength;
  const packet = recorded?.packets?.findIndex((one, index) => !isAlike(one, result?.packets?.[index])) ?? -1;
  if (offset === undefined && packet < 0 && isAlike(recorded, result)) return undefined;
  const [one, other] = [recorded, result].map((answer) => {
    if (!answer) return 'it did not end';
    const odd = packet < 0 ? undefined : answer.packets?.[packet];
    const detail = odd && `; packet ${packet}: ${describeStatus(odd.status)}, ${odd.actualLength} bytes`;
    return describeResult(answer, offset) + (detail ?? '');
  });
  return { cycle, subject: describeAsked(asked), recorded: one, replayed: other, asked, result, offset };
}
