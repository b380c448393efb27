/** The size limit of a hub's recordings, as flags and keys give it. */
import { UserError } from '../../../common/errors.js';
import { byteCount, wholeNumber } from '../../base/words.js';
import type { RingSettings } from '../capture/ring.js';

const DEFAULT_FILES = 10;

/** The least has room for a trace's header and a few of its longest records. */
export const parseRingSize = byteCount(32_000);
/** With one file, each turn would delete all that there is. */
export const parseRingFiles = wholeNumber(2, 100_000);

export function ringOf(
  bytes: number | undefined,
  files: number | undefined,
  complaint: string,
): RingSettings | undefined {
  if (bytes === undefined && files !== undefined) throw new UserError(`${complaint}, the size of each file`);
  return bytes === undefined ? undefined : { bytes, files: files ?? DEFAULT_FILES };
}
