/** What the keyboard and the mouse share: a boot interface by HID 1.11, with one input report and a queue for it. */
import { UserError } from '../../../common/errors.js';
import { Request, type Setup } from '../../../descriptors/setup.js';
import type { DeviceControls, Script } from '../../machine/devices/script.js';

/** Section 7.2. */
const HidRequest = { GET_REPORT: 1, GET_IDLE: 2, GET_PROTOCOL: 3, SET_REPORT: 9, SET_IDLE: 10, SET_PROTOCOL: 11 };
const RequestType = { STANDARD_IN: 0x81, CLASS_IN: 0xa1, CLASS_OUT: 0x21 };
/** Values of wValue: a type in the high byte, and index or report id 0 in the low byte. */
const Value = { HID_DESCRIPTOR: 0x2100, REPORT_DESCRIPTOR: 0x2200, INPUT_REPORT: 0x0100, OUTPUT_REPORT: 0x0200 };
const Protocol = { BOOT: 0, REPORT: 1 };
const IDLE_UNIT_MS = 4;

const ENDPOINT = 0x81;
const INTERVAL_MS = 4;
const MAX_QUEUED_REPORTS = 65_536;
/** Linux discards the reports of the first 50 ms after it begins to poll, so none is sent this soon. */
const SETTLE_MS = 100;
/** A host that leaves a report unread for this long has stopped polling. */
const UNREAD_MS = 100;
/** The bus must be idle this long before a remote wake-up (USB 2.0, 7.1.7.7). */
const MIN_SUSPEND_MS = 5;

export type Report = readonly number[];

export interface HidModel {
  readonly product: string;
  readonly serialNumber: string;
  /** bInterfaceProtocol: 1 for a keyboard, and 2 for a mouse. */
  readonly bootProtocol: number;
  /** It describes the boot report, so that both protocols have the same reports. */
  readonly reportDescriptor: readonly number[];
  readonly defaultIdleMs: number;
  /** The input report when nothing has happened. */
  readonly blankReport: Report;
  /** The report that says that nothing has changed since this one. */
  unchanged(report: Report): Report;
  /** Whether it has an output report, of one byte. */
  readonly hasOutput?: boolean;
}

export class HidInterface {
  /** The output report. */
  output = 0;
  private device: DeviceControls | undefined;
  private readonly queue: Report[] = [];
  private lastSent: Report;
  private protocol = Protocol.REPORT;
  private idleRate = 0;
  private isRepeatDue = false;
  private host: 'absent' | 'settling' | 'polling' = 'absent';
  private readonly timers: { idle?: () => void; host?: () => void } = {};

  constructor(private readonly model: HidModel) {
    this.lastSent = model.blankReport;
  }

  /** How many reports the host has not read yet. */
  get unread(): number {
    return this.queue.length;
  }

  /** Queues all of the reports, or throws. They wait for the host through any reset. */
  send(reports: readonly Report[]): void {
    this.checkRoom(reports.length);
    const wasEmpty = this.queue.length === 0;
    for (const report of reports) this.queue.push(report);
    if (wasEmpty) this.expectRead();
    this.wakeHost();
    this.device?.retry();
  }

  checkRoom(count: number): void {
    if (this.queue.length + count <= MAX_QUEUED_REPORTS) return;
    throw new UserError(
      `that needs ${count} reports, the host has yet to read ${this.queue.length}, and at most ${MAX_QUEUED_REPORTS} may wait`,
    );
  }

  script(actions: Script['actions']): Script {
    const { product, serialNumber, bootProtocol } = this.model;
    return {
      idVendor: 0x1209,
      idProduct: 0x0007,
      manufacturer: 'm8hub',
      product,
      serialNumber,
      remoteWakeup: true,
      interfaces: [
        {
          class: [0x03, 0x01, bootProtocol],
          extra: this.hidDescriptor,
          endpoints: [{ address: ENDPOINT, type: 'interrupt', packetSize: 8, interval: INTERVAL_MS }],
        },
      ],
      onStart: (device) => (this.device = device),
      onConfigured: () => this.restart(),
      onSuspend: () => this.device?.after(MIN_SUSPEND_MS, () => this.wakeHost()),
      onRequest: (setup, data) => (setup.wIndex === 0 ? this.answer(setup, data) : undefined),
      onIn: () => this.nextReport(),
      actions: { ...actions, unread: () => this.unread },
    };
  }

  /** Section 6.2.1: HID 1.11, no country, and one report descriptor. */
  private get hidDescriptor(): number[] {
    return [9, 0x21, 0x11, 0x01, 0, 1, 0x22, this.model.reportDescriptor.length, 0];
  }

  private restart(): void {
    this.output = 0;
    this.protocol = Protocol.REPORT;
    this.isRepeatDue = false;
    this.host = 'absent';
    this.timers.host?.();
    this.setIdleRate(this.model.defaultIdleMs / IDLE_UNIT_MS);
  }

  private wakeHost(): void {
    if (this.queue.length > 0) this.device?.wake();
  }

  private answer({ bmRequestType, bRequest, wValue }: Setup, data: Uint8Array): Report | undefined {
    const { model } = this;
    const isOutputReport = model.hasOutput && wValue === Value.OUTPUT_REPORT;
    if (bmRequestType === RequestType.STANDARD_IN && bRequest === Request.GET_DESCRIPTOR) {
      if (wValue === Value.HID_DESCRIPTOR) return this.hidDescriptor;
      if (wValue === Value.REPORT_DESCRIPTOR) return model.reportDescriptor;
    } else if (bmRequestType === RequestType.CLASS_IN) {
      if (bRequest === HidRequest.GET_REPORT && wValue === Value.INPUT_REPORT) return model.unchanged(this.lastSent);
      if (bRequest === HidRequest.GET_REPORT && isOutputReport) return [this.output];
      if (bRequest === HidRequest.GET_IDLE && wValue === 0) return [this.idleRate];
      if (bRequest === HidRequest.GET_PROTOCOL) return [this.protocol];
    } else if (bmRequestType === RequestType.CLASS_OUT) {
      if (bRequest === HidRequest.SET_REPORT && isOutputReport && data.length > 0) this.output = data[0];
      else if (bRequest === HidRequest.SET_IDLE && (wValue & 0xff) === 0) this.setIdleRate(wValue >> 8);
      else if (bRequest === HidRequest.SET_PROTOCOL && wValue <= Protocol.REPORT) this.protocol = wValue;
      else return undefined;
      return [];
    }
    return undefined;
  }

  /** Section 7.2.4: the last report is repeated after each idle period, and never at a rate of 0. */
  private setIdleRate(rate: number): void {
    this.idleRate = rate;
    this.isRepeatDue = false;
    this.timers.idle?.();
    if (rate === 0) return;
    this.timers.idle = this.device?.after(rate * IDLE_UNIT_MS, () => {
      this.isRepeatDue = true;
      this.device?.retry();
    });
  }

  private nextReport(): Report | 'wait' {
    if (this.host === 'absent') {
      this.host = 'settling';
      this.timers.host = this.device?.after(SETTLE_MS, () => {
        this.host = 'polling';
        this.expectRead();
        this.device?.retry();
      });
    }
    if (this.host === 'settling') return 'wait';
    const report = this.queue.shift() ?? (this.isRepeatDue ? this.model.unchanged(this.lastSent) : undefined);
    if (!report) return 'wait';
    this.lastSent = report;
    this.setIdleRate(this.idleRate);
    this.expectRead();
    return report;
  }

  /** Watches for a host that has stopped polling, since it must settle again when it returns. */
  private expectRead(): void {
    if (this.host !== 'polling') return;
    this.timers.host?.();
    if (this.queue.length > 0) this.timers.host = this.device?.after(UNREAD_MS, () => (this.host = 'absent'));
  }
}
