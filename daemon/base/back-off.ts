/** The exponential back-off with which a port reconnects to its exporter, and `m8hub attach --watch` to its hub. */

export const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 3000;
/** A connection must last this long before the back-off starts again from its first delay. */
export const STEADY_MS = 2000;

export function nextRetryMs(retryMs: number): number {
  return Math.min(2 * retryMs, MAX_RETRY_MS);
}
