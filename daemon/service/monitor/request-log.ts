/** Keeps a hub's recent control requests as text, and the product names that the host read with them. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { getPortStatus, parsePortStatus } from '../../../descriptors/hub.js';
import { parseString } from '../../../descriptors/parse.js';
import { describeRequest } from '../../../descriptors/print.js';
import { asksFor, DescriptorType, isRequest, type Setup } from '../../../descriptors/setup.js';
import { describeStatus, type Result, Status } from '../../../descriptors/transfer.js';
import { printable } from '../../../common/text.js';
import { isGap, type Tapped } from '../../runtime/taps.js';
import type { LoggedRequest } from './page/state.js';

const KEPT_REQUESTS = 200;
const PRODUCT_INDEX_OFFSET = 15;
const GET_PORT_STATUS = getPortStatus(0);

function stringIn(setup: Setup, { data }: Result): string | undefined {
  const isString = data.length > 2 && data[0] > 2 && data[1] === DescriptorType.STRING;
  if (!asksFor(setup, DescriptorType.STRING) || (setup.wValue & 0xff) === 0 || !isString) return undefined;
  return printable(parseString(data));
}

export class RequestLog {
  readonly recent: LoggedRequest[] = [];
  /** By port, where 0 is the hub itself. */
  readonly products = new Map<number, string>();
  private readonly productIndexes = new Map<number, number>();
  private lastId = 0;

  add(event: Tapped['requests']): void {
    const timeMs = event.cycle / CYCLES_PER_MS;
    if (isGap(event)) return this.keep({ timeMs, port: 0, words: `${event.lost} requests were missed`, failed: true });
    const { port, transfer, result } = event;
    const { setup } = transfer;
    if (!setup || !result) return;
    const string = stringIn(setup, result);
    if (asksFor(setup, DescriptorType.DEVICE) && result.data.length > PRODUCT_INDEX_OFFSET) {
      const index = result.data[PRODUCT_INDEX_OFFSET];
      if (index === 0) this.products.delete(port);
      this.productIndexes.set(port, index);
    }
    if (string && this.productIndexes.get(port) === (setup.wValue & 0xff)) this.products.set(port, string);
    const isPortStatus =
      isRequest(setup, GET_PORT_STATUS.bmRequestType, GET_PORT_STATUS.bRequest) && result.data.length === 4;
    this.keep({
      timeMs,
      port,
      words: `${describeRequest(setup, port === 0)}: ${describeStatus(result.status)}`,
      answer: isPortStatus ? parsePortStatus(result.data).join(' ') : string && `"${string}"`,
      failed: result.status !== Status.Ok,
    });
  }

  private keep(request: Omit<LoggedRequest, 'id'>): void {
    this.recent.push({ id: ++this.lastId, ...request });
    if (this.recent.length > KEPT_REQUESTS) this.recent.shift();
  }
}
