/**
 * Finds the misfits of a high-speed device, which are the endpoints that a full-speed bus cannot carry, and refuses the
 * transfers that would use them.
 */
import type { Endpoints } from '../../../descriptors/endpoints.js';
import type { Misfit } from '../../../descriptors/full-speed.js';
import { parseConfiguration } from '../../../descriptors/parse.js';
import { isRequest, Recipient, Request } from '../../../descriptors/setup.js';
import { Status, type Transfer } from '../../../descriptors/transfer.js';

export class Misfits {
  private readonly byConfiguration = new WeakMap<Uint8Array, readonly Misfit[]>();

  /** Throws, with the reason, if nothing of the device could be used. */
  constructor(
    /** Tracks the device's own descriptors, and which settings the host has selected. */
    private readonly endpoints: Endpoints,
    private readonly find: (configuration: Uint8Array) => readonly Misfit[],
  ) {
    const first = this.all.at(0);
    if (first && endpoints.configurations.every((bytes) => this.isUseless(bytes))) {
      throw new Error(`it does not fit a full-speed bus: ${first.reason}`);
    }
  }

  get all(): Misfit[] {
    return this.endpoints.configurations.flatMap((bytes) => this.of(bytes));
  }

  /** The status that a transfer must fail with, if any. Alternate setting 0 can be selected even if it has misfits. */
  refusalOf({ setup, packets, endpoint }: Transfer): number | undefined {
    if (setup && isRequest(setup, Recipient.Interface, Request.SET_INTERFACE) && setup.wValue !== 0) {
      const isNamed = ({ bInterfaceNumber, bAlternateSetting }: Misfit): boolean =>
        bInterfaceNumber === setup.wIndex && bAlternateSetting === setup.wValue;
      return this.selected.some(isNamed) ? Status.Stall : undefined;
    }
    if (!packets) return undefined;
    const offset = this.endpoints.find(endpoint)?.offset;
    return this.selected.some((misfit) => misfit.offset === offset) ? Status.TooLarge : undefined;
  }

  private get selected(): Misfit[] {
    return this.all.filter(({ bConfigurationValue }) => bConfigurationValue === this.endpoints.selected);
  }

  private of(configuration: Uint8Array): readonly Misfit[] {
    const misfits = this.byConfiguration.get(configuration) ?? this.find(configuration);
    this.byConfiguration.set(configuration, misfits);
    return misfits;
  }

  private isUseless(configuration: Uint8Array): boolean {
    const misfits = this.of(configuration);
    const endpoints = parseConfiguration(configuration).interfaces.flatMap((setting) => setting.endpoints);
    return misfits.length === endpoints.length && misfits.some(({ bAlternateSetting }) => bAlternateSetting === 0);
  }
}
