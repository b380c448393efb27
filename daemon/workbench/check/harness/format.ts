/** Formats bytes, replies and times for the text of a finding. */
import { CYCLES_PER_MS, CYCLES_PER_US } from '../../../../chip/clock.js';
import { hexBytes } from '../../../../firmware/images/image.js';

const SHOWN_BYTES = 18;

export function formatBytes(bytes: ArrayLike<number>): string {
  const shown = hexBytes(Array.from(bytes).slice(0, SHOWN_BYTES));
  if (bytes.length > SHOWN_BYTES) return `${shown} and ${bytes.length - SHOWN_BYTES} more`;
  return shown || 'no bytes';
}

/** Describes the device's reply to one transaction. */
export function formatReply(reply: object | string | undefined): string {
  return typeof reply === 'object' ? 'data' : (reply ?? 'no answer');
}

export function formatTime(cycles: number): string {
  const [unitCycles, unit] = cycles < CYCLES_PER_MS ? [CYCLES_PER_US, 'us'] : [CYCLES_PER_MS, 'ms'];
  return `${(cycles / unitCycles).toFixed(2)} ${unit}`;
}
