/** Gives the original's answers and interrupt reports again, in their order. */
import type { Setup } from '../../../../descriptors/setup.js';
import type { DeviceControls, ScriptBehaviour } from '../../../machine/devices/script.js';
import type { Exchange, Original, Report } from './original.js';

function groupBy<Key, Item>(items: readonly Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item)) ?? [];
    group.push(item);
    groups.set(keyOf(item), group);
  }
  return groups;
}

function requestKey({ bmRequestType, bRequest, wValue, wIndex }: Setup): string {
  return `${bmRequestType} ${bRequest} ${wValue} ${wIndex}`;
}

class Answers {
  /** By request, and then by wLength. */
  private readonly exchanges: Map<string, Map<number, Exchange[]>>;
  /** The index of the next answer in each list of exchanges. */
  private readonly next = new Map<Exchange[], number>();

  constructor(exchanges: readonly Exchange[]) {
    const requests = [...groupBy(exchanges, ({ setup }) => requestKey(setup))];
    this.exchanges = new Map(requests.map(([key, seen]) => [key, groupBy(seen, ({ setup }) => setup.wLength)]));
  }

  /** The last answer is repeated. A wLength that was not seen gets the answers to the greatest that was. */
  answer(setup: Setup): Uint8Array | undefined {
    const byLength = this.exchanges.get(requestKey(setup));
    if (!byLength) return undefined;
    const seen = byLength.get(setup.wLength) ?? byLength.get(Math.max(...byLength.keys()))!;
    const index = this.next.get(seen) ?? 0;
    this.next.set(seen, Math.min(index + 1, seen.length - 1));
    return seen[index].answer;
  }

  rewind(): void {
    this.next.clear();
  }
}

/** The reports of one endpoint. Each comes once the host has waited as long for it as in the capture. */
class Reports {
  private next = 0;
  private isDue = false;
  private cancelWait: (() => void) | undefined;

  constructor(private readonly reports: readonly Report[]) {}

  read(device: DeviceControls): Uint8Array | 'wait' {
    const report = this.reports.at(this.next);
    if (!report) return 'wait';
    if (this.isDue) {
      this.moveTo(this.next + 1);
      return report.data;
    }
    this.cancelWait ??= device.after(report.waitMs, () => {
      this.isDue = true;
      device.retry();
    });
    return 'wait';
  }

  moveTo(index: number): void {
    this.cancelWait?.();
    this.cancelWait = undefined;
    this.isDue = false;
    this.next = index;
  }
}

export function playback({ exchanges, reports }: Original): ScriptBehaviour {
  const answers = new Answers(exchanges);
  const byEndpoint = [...groupBy(reports, ({ endpoint }) => endpoint)];
  const endpoints = new Map(byEndpoint.map(([endpoint, sent]) => [endpoint, new Reports(sent)]));
  let device: DeviceControls;
  function rewind(): void {
    answers.rewind();
    for (const endpoint of endpoints.values()) endpoint.moveTo(0);
    device.retry();
  }
  return {
    onStart: (controls) => (device = controls),
    onPower: rewind,
    onRequest: (setup) => answers.answer(setup),
    onIn: (endpoint) => endpoints.get(endpoint)?.read(device) ?? 'wait',
    actions: { rewind },
  };
}
