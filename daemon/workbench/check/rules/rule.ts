/** A rule of USB 1.1 or of the datasheet, and the function that tests it. docs/check.md lists all the rules. */
import type { DeviceDriver } from '../harness/device-driver.js';
import type { HubDriver } from '../harness/hub-driver.js';

export interface Rule {
  /** Users' scripts depend on the id, so it must never change. */
  readonly id: string;
  readonly section: string;
  readonly title: string;
}

/** A rule for any device, even an embedded function. `asHub` resets and configures a hub, and returns its driver. */
export interface DeviceRule extends Rule {
  run(device: DeviceDriver, asHub: () => HubDriver): void;
}

export interface HubRule extends Rule {
  run(hub: HubDriver): void;
}
