/**
 * Makes a high-speed device look like a full-speed one, for a port whose source ends in `?speed=full`. It uses the
 * descriptors that the host read last, since a device may have different ones after a reset.
 */
import { Endpoints } from '../../../descriptors/endpoints.js';
import { type Adapted, type Fit, fullSpeedMisfits, toFullSpeed } from '../../../descriptors/full-speed.js';
import { DescriptorError, type DeviceDescriptor, parseConfiguration } from '../../../descriptors/parse.js';
import { asksFor, DescriptorType, isRequest, Recipient, Request, type Setup } from '../../../descriptors/setup.js';
import {
  type Done,
  type Peripheral,
  refuse,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { AdaptedInterface, intervalFor } from './adapted-interface.js';
import { isFtdi } from './ftdi.js';
import { Misfits } from './misfits.js';

/** An endpoint in use. */
interface Route {
  readonly fit: Fit;
  readonly owner: AdaptedInterface;
}

export class FullSpeedAdapter implements Peripheral {
  readonly speed = 'full';
  readonly misfits: Misfits;
  /** The endpoints as the device itself describes them. */
  private readonly endpoints: Endpoints;
  private readonly adaptations = new WeakMap<Uint8Array, Adapted>();
  /** Keyed by endpoint address. The routes of one alternate setting are added and removed together. */
  private readonly routes = new Map<number, Route>();

  /** Throws, with the reason, if nothing of the device could be used. */
  constructor(
    private readonly device: Peripheral & { readonly descriptor?: DeviceDescriptor },
    private readonly warn: (message: string) => void,
  ) {
    this.endpoints = new Endpoints(device.configurations, device.descriptor);
    this.misfits = new Misfits(this.endpoints, fullSpeedMisfits);
  }

  get configurations(): Uint8Array[] {
    return this.adapted.map(({ bytes }) => bytes);
  }

  reset(): void {
    this.removeRoutes([...this.routes.keys()]);
    this.endpoints.select(0);
    this.device.reset();
  }

  submit(transfer: Transfer, done: Done): Unlink {
    const refusal = asksForOtherSpeed(transfer) ? Status.Stall : this.misfits.refusalOf(transfer);
    if (refusal !== undefined) return refuse(transfer, refusal, done);
    if (transfer.setup) return this.control(transfer, transfer.setup, done);
    const route = this.routes.get(transfer.endpoint) ?? this.addRoutes(transfer.endpoint);
    if (route) return route.owner.submit(transfer, route.fit, done);
    return this.device.submit({ ...transfer, interval: intervalFor(transfer) }, done);
  }

  private get adapted(): Adapted[] {
    return this.endpoints.configurations.map((bytes) => {
      const adapted = this.adaptations.get(bytes) ?? toFullSpeed(bytes);
      this.adaptations.set(bytes, adapted);
      return adapted;
    });
  }

  /** Creates the routes of the alternate setting that has this endpoint. */
  private addRoutes(address: number): Route | undefined {
    const { descriptor, selected } = this.endpoints;
    const found = this.endpoints.find(address);
    const isFound = ({ endpoint }: Fit): boolean =>
      endpoint.offset === found?.offset && endpoint.bEndpointAddress === address;
    const candidates = this.adapted.filter(({ fits }) => fits.some(isFound));
    const adapted = candidates.find(({ bConfigurationValue }) => bConfigurationValue === selected) ?? candidates.at(0);
    if (!adapted) return undefined;
    const { setting } = adapted.fits.find(isFound)!;
    const fits = adapted.fits.filter((fit) => fit.setting === setting);
    const ftdi = descriptor !== undefined && isFtdi(descriptor, parseConfiguration(adapted.bytes).interfaces);
    const owner = new AdaptedInterface(this.device, setting, fits, ftdi, this.warn);
    for (const fit of fits) this.routes.set(fit.endpoint.bEndpointAddress, { fit, owner });
    return this.routes.get(address);
  }

  private removeRoutes(addresses: readonly number[]): void {
    const owners = new Set(addresses.map((address) => this.routes.get(address)?.owner));
    for (const address of addresses) this.routes.delete(address);
    for (const owner of owners) owner?.close();
  }

  private control(transfer: Transfer, setup: Setup, done: Done): Unlink {
    for (const owner of new Set([...this.routes.values()].map(({ owner }) => owner))) owner.beforeRequest(setup);
    return this.device.submit(transfer, (result) => {
      const restarted = this.endpoints.observe(transfer, result);
      if (isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION)) this.removeRoutes([...this.routes.keys()]);
      else if (isRequest(setup, Recipient.Interface, Request.SET_INTERFACE)) this.removeRoutes(restarted);
      else for (const address of restarted) this.routes.get(address)?.owner.flush(address);
      const describes = asksFor(setup, DescriptorType.CONFIGURATION);
      done(describes ? { ...result, data: this.rewrite(setup.wValue & 0xff, result.data) } : result);
    });
  }

  /**
   * Adapts a configuration descriptor. A partial read may end inside an endpoint's descriptor, so it is cut from the
   * adapted whole if that is known.
   */
  private rewrite(index: number, data: Uint8Array): Uint8Array {
    const whole = this.endpoints.configurations.at(index);
    if (whole && data.every((byte, at) => byte === whole[at])) return this.adapted[index].bytes.slice(0, data.length);
    try {
      return toFullSpeed(data).bytes;
    } catch (error) {
      if (error instanceof DescriptorError) return data;
      throw error;
    }
  }
}

/** A full-speed-only device must stall these requests (USB 2.0, 9.6.2). */
function asksForOtherSpeed({ setup }: Transfer): boolean {
  return asksFor(setup, DescriptorType.DEVICE_QUALIFIER) || asksFor(setup, DescriptorType.OTHER_SPEED_CONFIGURATION);
}
