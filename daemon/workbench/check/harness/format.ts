/** Formats bytes, replies and times for the text of a finding. */
import { hexDigits } from '../../../../common/hex.js';
import { CYCLES_PER_MS, CYCLES_PER_US } from '../../../../chip/clock.js';

const SHOWN_BYTES = 18;

export function formatBytes(bytes: ArrayLike<number>): string {
  const shown = Array.from(bytes)
    .slice(0, SHOWN_BYTES)
    .map((byte) => hexDigits(byte, 2));
  if (bytes.length > SHOWN_BYTES) return `${shown.join(' ')} and ${bytes.length - SHOWN_BYTES} more`;
  return shown.join(' ') || 'no bytes';
}

/** Describes the device's reply to one transaction. */
export function formatReply(reply: object | string | undefined): string {
  return typeof reply === 'object' ? 'data' : (reply ?? 'no answer');
}

export function formatTime(cycles: number): string {
  const [unitCycles, unit] = cycles < CYCLES_PER_MS ? [CYCLES_PER_US, 'us'] : [CYCLES_PER_MS, 'ms'];
  return `${(cycles / unitCycles).toFixed(2)} ${unit}`;
}
