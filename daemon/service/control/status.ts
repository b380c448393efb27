/** The daemon's state as `m8hub ctl status --json` gives it. docs/control.md lists the fields. */
import { idOf } from '../../../descriptors/print.js';
import type { Percentiles } from '../../runtime/lateness.js';
import type { PacerStatus } from '../../runtime/pacer.js';
import { VERSION } from '../../base/package.js';
import { formatAddress } from '../../base/address.js';
import type { Daemon } from '../hubs/daemon.js';
import type { ServedHub } from '../hubs/served-hub.js';
import { formatSource } from '../../base/source.js';
import type { Fault } from '../../machine/export/faults.js';
import type { ExportedMachineStatus, PortStatus } from '../../machine/export/status.js';

export interface ServedPortStatus extends PortStatus {
  /** Where the port's device comes from, such as an exporter's URL. */
  readonly source: string | null;
  /** What the device is, or why it is missing. */
  readonly device: string | null;
  /** Whether the source has delivered a device. */
  readonly plugged: boolean;
  /** A reason for each endpoint of a high-speed device that a full-speed bus cannot carry. */
  readonly misfits: readonly string[];
}

interface HubBasics {
  readonly busid: string;
  readonly firmware: string;
  readonly id: string;
  readonly host: string | null;
}

export interface RunningHub extends HubBasics, Omit<ExportedMachineStatus, 'ports' | 'resets'> {
  readonly running: true;
  readonly pacer: PacerStatus & { readonly latenessMs: Percentiles };
  /** The injected faults that last until the user ends them. */
  readonly faults: readonly Fault[];
  readonly resets: ExportedMachineStatus['resets'] & { readonly crash: number };
  readonly ports: readonly ServedPortStatus[];
}

/** A hub is not running while it is queued to start, and in the second between a crash and its restart. */
export type HubStatus = RunningHub | (HubBasics & { readonly running: false });

export interface DaemonStatus {
  readonly version: string;
  readonly pid: number;
  readonly listening: readonly string[];
  readonly hubs: readonly HubStatus[];
}

async function hubStatus(hub: ServedHub): Promise<HubStatus> {
  const { handle } = hub.supervisor;
  const machine = handle.waiting ? undefined : await handle.status().catch(() => undefined);
  const basics = {
    busid: hub.busid,
    firmware: hub.firmware.name,
    id: idOf(hub.identity.descriptor),
    host: hub.imports.host ?? null,
  };
  if (!machine) return { ...basics, running: false };
  const ports = machine.ports.map((port) => {
    const backend = hub.backends.byPort.get(port.port);
    const source = backend ? formatSource(backend.source) : null;
    const plugged = backend?.peripheral !== undefined;
    return { ...port, source, device: backend?.summary ?? null, plugged, misfits: backend?.misfits ?? [] };
  });
  const resets = { ...machine.resets, crash: hub.supervisor.crashes };
  return { ...basics, running: true, ...machine, resets, faults: hub.faults.list, ports };
}

/** @internal The types above are the library's too, and must not depend on Node's, as `Daemon` does. */
export async function daemonStatus({ listeners }: Daemon, hubs: readonly ServedHub[]): Promise<DaemonStatus> {
  const listening = listeners.addresses.map(formatAddress);
  return { version: VERSION, pid: process.pid, listening, hubs: await Promise.all(hubs.map(hubStatus)) };
}
