/** A rule of USB 1.1 or of the datasheet, and how it is tried. docs/check.md lists them all. */
import type { DeviceDriver } from '../harness/device-driver.js';
import type { HubDriver } from '../harness/hub-driver.js';

export interface Rule {
  /** Users' scripts go by it, so it never changes. */
  readonly id: string;
  readonly section: string;
  readonly title: string;
}

/** For any device, and for the function of a compound one. `asHub` starts afresh, and leaves the hub configured. */
export interface DeviceRule extends Rule {
  run(device: DeviceDriver, asHub: () => HubDriver): void;
}

export interface HubRule extends Rule {
  run(hub: HubDriver): void;
}
