/** The connections that the CPU, the power control, the hub and the I2C controller all have. Each adds its own. */
import type { Report } from './anomaly.js';
import type { Clock } from './clock.js';
import type { Readings } from './doubts.js';
import type { Interrupts } from './interrupts.js';
import type { IoSpace } from './io.js';

export interface CommonWiring {
  readonly clock: Clock;
  readonly io: IoSpace;
  readonly interrupts: Interrupts;
  readonly readings: Readings;
  readonly report: Report;
}
