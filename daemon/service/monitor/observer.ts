/** Gathers what the monitor shows. The status is cached, so each machine is asked at most ten times a second. */
import { type Pin, PINS } from '../../../chip/gpio.js';
import { daemonStatus, type DaemonStatus, type HubStatus } from '../control/status.js';
import type { Wiring } from '../../machine/board/board.js';
import { describeFault } from '../../machine/export/describe-fault.js';
import type { Fault } from '../../machine/export/faults.js';
import type { Daemon } from '../hubs/daemon.js';
import type { ServedHub } from '../hubs/served-hub.js';
import type { HubState, State } from './page/state.js';
import { RequestLog } from './request-log.js';

const CACHE_MS = 100;

function roleOf(pin: Pin, { power, overCurrent }: Wiring): string | undefined {
  const ports = (pins: readonly string[]): string =>
    pins.flatMap((one, index) => (one === pin ? index + 1 : [])).join(',');
  if (power.includes(pin)) return `power ${ports(power)}`;
  return overCurrent.includes(pin) ? `sense ${ports(overCurrent)}` : undefined;
}

/** The fault request that ends this fault and no other. */
function endingOf(fault: Fault): object {
  if (fault.kind === 'pin') return { ...fault, level: 'release' };
  return fault.kind === 'over-current' ? { ...fault, on: false } : { ...fault, rate: 0 };
}

export class Observer {
  private readonly logs = new WeakMap<ServedHub, RequestLog>();
  private last: { atMs: number; status: Promise<DaemonStatus> } | undefined;

  /** Must be constructed before the daemon has any hub. */
  constructor(private readonly daemon: Daemon) {
    daemon.added.listen((hub) => {
      const log = new RequestLog();
      this.logs.set(hub, log);
      hub.supervisor.tap('requests', (event) => log.add(event));
    });
  }

  status(): Promise<DaemonStatus> {
    const { daemon } = this;
    if (this.last && performance.now() - this.last.atMs < CACHE_MS) return this.last.status;
    const last = { atMs: Infinity, status: daemonStatus(daemon, [...daemon.hubs.values()]) };
    this.last = last;
    return last.status.finally(() => {
      last.atMs = performance.now();
    });
  }

  /** The state of the named hub, or else of the first. It includes only the requests whose id is above `after`. */
  async state(busid: string | null, after: number): Promise<State> {
    const { version, pid, hubs } = await this.status();
    const status = hubs.find((hub) => hub.busid === busid) ?? hubs.at(0);
    return { version, pid, busids: hubs.map((hub) => hub.busid), hub: status && this.stateOf(status, after) };
  }

  private stateOf(status: HubStatus, after: number): HubState | undefined {
    const hub = this.daemon.hubs.get(status.busid);
    const log = hub && this.logs.get(hub);
    if (!log || !status.running) return undefined;
    return {
      ...status,
      product: log.products.get(0),
      standing: status.faults.map((fault) => ({ words: describeFault(fault), ending: endingOf(fault) })),
      pins: PINS.map((name) => ({
        name,
        level: status.pins[name],
        held: status.faults.some((fault) => fault.kind === 'pin' && fault.pin === name),
        role: roleOf(name, hub.supervisor.settings.wiring),
      })),
      ports: status.ports.map((port) => ({
        ...port,
        product: port.enabled ? log.products.get(port.port) : undefined,
        canReplug: hub.backends.lastSource(port.port) !== undefined,
      })),
      requests: log.recent.filter(({ id }) => id > after),
    };
  }
}
