/** The daemon's status for Prometheus. docs/monitor.md lists the metrics. */
import { Counter, Gauge, Registry } from 'prom-client';
import { PINS } from '../../../chip/gpio.js';
import { SPOILING_KINDS } from '../../machine/ports/transfer-fault.js';
import type { DaemonStatus, RunningHub } from '../control/status.js';

type Sample = readonly [labels: Record<string, string | number>, value: number | boolean];

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

export function metricsOf({ version, hubs }: DaemonStatus): Promise<string> {
  const registry = new Registry();

  /** By Prometheus's convention, a name that ends in `_total` is a counter. */
  function add(name: string, help: string, samples: readonly Sample[]): void {
    const settings = { name, help, labelNames: Object.keys(samples.at(0)?.[0] ?? {}), registers: [registry] };
    const metric = name.endsWith('_total') ? new Counter(settings) : new Gauge(settings);
    for (const [labels, value] of samples) metric.inc(labels, Number(value));
  }

  function addByHub(name: string, help: string, read: (hub: RunningHub) => number | boolean | Sample[]): void {
    const samples = hubs
      .filter((hub) => hub.running)
      .flatMap((hub) => {
        const value = read(hub);
        return (Array.isArray(value) ? value : [[{}, value] as const]).map(([labels, one]): Sample => [
          { hub: hub.busid, ...labels },
          one,
        ]);
      });
    if (samples.length > 0) add(`m8hub_${name}`, help, samples);
  }

  const { user, system } = process.cpuUsage();
  add('process_cpu_seconds_total', 'CPU time of the daemon.', [[{}, (user + system) / 1e6]]);
  add('process_resident_memory_bytes', 'Resident memory of the daemon.', [[{}, process.memoryUsage.rss()]]);
  add('m8hub_build_info', 'The version.', [[{ version }, 1]]);
  add(
    'm8hub_up',
    'Whether the machine runs.',
    hubs.map(({ busid, running }) => [{ hub: busid }, running]),
  );
  addByHub('host_attached', 'Whether a host has the hub.', ({ host }) => host !== null);
  addByHub('held', 'Whether a debugger has stopped the chip.', ({ held }) => held);
  addByHub('emulated_seconds_total', 'Emulated time.', ({ timeMs }) => timeMs / 1000);
  addByHub('frames_total', 'SOFs sent.', ({ frames }) => frames);
  addByHub(
    'slips_total',
    'Times that the machine fell so far behind the wall clock that it skipped time.',
    ({ pacer }) => pacer.slips,
  );
  addByHub('slip_seconds_total', 'Wall-clock time that the machine has skipped.', ({ pacer }) => pacer.slipMs / 1000);
  addByHub('frame_lateness_seconds', 'How late the last 1,000 answers were sent.', ({ pacer }) => [
    [{ percentile: 50 }, pacer.latenessMs.p50 / 1000],
    [{ percentile: 99 }, pacer.latenessMs.p99 / 1000],
  ]);
  addByHub('resets_total', 'Resets, by cause.', ({ resets }) =>
    Object.entries(resets).map(([cause, count]) => [{ cause }, count]),
  );
  addByHub('bus_load_ratio', 'The share of the last second in which the bus was busy.', ({ busLoad }) => busLoad);
  addByHub('port_bus_load_ratio', "A port's part of the bus load.", ({ ports }) =>
    ports.map(({ port, busLoad }) => [{ port }, busLoad]),
  );
  addByHub('port_state', "A port's flags.", ({ ports }) =>
    ports.flatMap(({ port, plugged, powered, connected, enabled, suspended, overCurrent }) =>
      Object.entries({ plugged, powered, connected, enabled, suspended, over_current: overCurrent }).map(
        ([state, on]): Sample => [{ port, state }, on],
      ),
    ),
  );
  addByHub('port_faults', 'The faults in effect on a port, by kind.', ({ ports, faults }) =>
    ports.flatMap(({ port }) =>
      ['over-current', ...SPOILING_KINDS].map((kind): Sample => [
        { port, kind },
        faults.filter((fault) => fault.kind === kind && 'port' in fault && fault.port === port).length,
      ]),
    ),
  );
  addByHub('port_spoilt_transfers_total', 'Transfers that injected faults have affected, by kind.', ({ ports }) =>
    ports.flatMap(({ port, spoilt }) => SPOILING_KINDS.map((kind): Sample => [{ port, kind }, spoilt[kind]])),
  );
  addByHub('pin_held', 'Whether a pin is held from outside.', ({ faults }) =>
    PINS.map((pin) => [{ pin }, faults.some((fault) => fault.kind === 'pin' && fault.pin === pin)]),
  );
  addByHub('pin_level', "A pin's level.", ({ pins }) => PINS.map((pin) => [{ pin }, pins[pin]]));
  return registry.metrics();
}
