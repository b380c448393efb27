/** A diagnostic is a sign of a firmware bug, with its address and the branches that led there. */
import { type Anomaly } from '../../chip/anomaly.js';
import { hex } from '../../common/hex.js';
import type { Branch } from '../../chip/cpu.js';
import type { Firmware } from '../../firmware/firmware.js';
import { describeAddress } from '../../firmware/locate.js';

export interface Diagnostic {
  readonly kind: Anomaly['kind'] | 'toggle';
  readonly message: string;
  readonly cycle: number;
  /** The instruction at fault. For the watchdog and a wrong toggle, it is wherever the CPU was at the time. */
  readonly address: number;
  /** The last branches taken, oldest first. */
  readonly branches: readonly Branch[];
}

const SHOWN_BRANCHES = 4;

/** Returns one line with the message, the location and the last few branches. A loop's branch is shown once. */
export function describeDiagnostic({ message, address, branches }: Diagnostic, firmware: Firmware): string {
  const steps = branches.map(({ from, to }) => `${hex(from, 4)} to ${describeAddress(firmware, to)}`);
  const last = steps.filter((step, index) => step !== steps[index + 1]).slice(-SHOWN_BRANCHES);
  return `${message}, at ${describeAddress(firmware, address)}${last.length > 0 ? `; last branches: ${last.join(', ')}` : ''}`;
}
