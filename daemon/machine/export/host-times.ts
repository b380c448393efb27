/** How long a slow but working host may stay silent. The time limits in lane.ts are derived from these. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';

/** Linux's timeout for a control request. */
export const REQUEST_CYCLES = 5000 * CYCLES_PER_MS;
/** The longest gap between two requests of an enumeration: the answer's trip, a pause, and the next request's trip. */
export const PAUSE_CYCLES = 3 * REQUEST_CYCLES;
