/** How long a host that is only slow may stay silent. A lane's time limits follow from these. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';

/** Linux gives a control request this long. */
export const REQUEST_CYCLES = 5000 * CYCLES_PER_MS;
/** Between two requests of an enumeration: the first answer's way, the host's own pause, and the second request's way. */
export const PAUSE_CYCLES = 3 * REQUEST_CYCLES;
