/** Parses the settings that limit a capture or trace to a ring of files. */
import { UserError } from '../../../common/errors.js';
import { byteCount, wholeNumber } from '../../base/words.js';
import type { RingSettings } from '../capture/ring.js';

const DEFAULT_FILES = 10;

/** The minimum has room for a trace's header and a few of its longest records. */
export const parseRingSize = byteCount(32_000);
/** With a single file, each rotation would delete all the data. */
export const parseRingFiles = wholeNumber(2, 100_000);

export function ringOf(
  bytes: number | undefined,
  files: number | undefined,
  missingSizeMessage: string,
): RingSettings | undefined {
  if (bytes === undefined && files !== undefined) throw new UserError(`${missingSizeMessage}, the size of each file`);
  return bytes === undefined ? undefined : { bytes, files: files ?? DEFAULT_FILES };
}
