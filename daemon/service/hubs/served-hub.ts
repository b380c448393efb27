/**
 * A hub that the daemon serves under one bus id. It connects a machine to the host's imports, the ports' backends and
 * the output files, and applies changes of its settings.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Log } from '../../../common/log.js';
import { HubOutputs, type OutputSettings } from '../capture/hub-outputs.js';
import type { Identity } from '../../machine/enumerate.js';
import type { MachineEvent } from '../../runtime/messages.js';
import type { MachineSettings } from '../../machine/export/exported-machine.js';
import { DiagnosticLog } from './diagnostic-log.js';
import { Imports } from './imports.js';
import { about, limited } from '../../base/log.js';
import { PortBackends } from '../backends/port-backends.js';
import type { Source } from '../../base/source.js';
import { Supervisor } from '../../runtime/supervisor.js';
import { StandingFaults } from './standing-faults.js';

export interface HubSettings extends MachineSettings, OutputSettings {
  /** Such as `1-1`. Its lanes, the connections for its ports' devices, are `1-1.1` and so on. */
  readonly busid: string;
  /** Where each port's device comes from, by port number. */
  readonly ports: ReadonlyMap<number, Source>;
}

export class ServedHub {
  readonly supervisor: Supervisor;
  readonly imports: Imports;
  readonly backends: PortBackends;
  readonly faults: StandingFaults;
  readonly log: Log;
  private readonly outputs: HubOutputs;
  private diagnostics: DiagnosticLog;

  constructor(
    /** As configured. `m8hub ctl` may have changed the firmware or a port since. */
    private settings: HubSettings,
    /** The descriptors from the firmware's latest enumeration. */
    public identity: Identity,
    log: Log,
    /** What to run on a host to attach this hub with its lanes. */
    private readonly attachCommand: () => string,
  ) {
    this.log = about(settings.busid, limited(log));
    this.supervisor = new Supervisor(machineSettingsOf(settings));
    this.imports = new Imports(settings.busid, this.supervisor);
    this.backends = new PortBackends(settings.busid, this.supervisor, this.log);
    this.faults = new StandingFaults(this.supervisor);
    this.outputs = new HubOutputs(settings.busid, this.supervisor, this.log);
    void this.outputs.configure(settings);
    this.diagnostics = new DiagnosticLog(this.log);
    this.supervisor.events.listen((event) => this.onEvent(event));
    this.supervisor.crashed.listen((report) => {
      const [reason, ...stack] = report.split('\n');
      this.log.error(`the machine crashed, and will be restarted: ${reason}`);
      for (const line of stack) this.log.error(line);
      this.imports.unplug('the machine crashed');
    });
    for (const [port, source] of settings.ports) this.backends.plug(port, source);
  }

  get busid(): string {
    return this.settings.busid;
  }

  get firmware(): Firmware {
    return this.supervisor.settings.firmware;
  }

  /** Whether these settings need a new machine. A new recording does, since it must begin at power-on. */
  differsFrom(settings: HubSettings): boolean {
    if (settings.record !== undefined && settings.record !== this.settings.record) return true;
    return !isDeepStrictEqual(behaviourOf(this.settings), behaviourOf(settings));
  }

  /**
   * Applies only what differs from the last settings, so that everything else stays attached. `identity` is the
   * preflight result, and is given only if the settings need a new machine.
   */
  reconfigure(settings: HubSettings, identity: Identity | undefined): void {
    // A machine flushes its last entries as it stops. Stopping it first keeps them out of the next recording.
    if (identity) this.stopMachine();
    void this.outputs.configure(settings);
    if (identity) this.startMachine(machineSettingsOf(settings), identity);
    else if (isDeepStrictEqual(settings.firmware.image, this.firmware.image)) this.relabel(settings.firmware);
    const before = this.settings;
    this.settings = settings;
    for (const port of new Set([...before.ports.keys(), ...settings.ports.keys()])) {
      const source = settings.ports.get(port);
      if (!isDeepStrictEqual(before.ports.get(port), source)) this.backends.plug(port, source);
    }
  }

  async stop(): Promise<void> {
    this.imports.kick('the hub is stopping');
    this.backends.stop();
    await Promise.all([this.supervisor.stop(), this.outputs.configure({})]);
  }

  /** Starts a new machine with firmware that has passed its preflight. */
  replace(settings: MachineSettings, identity: Identity): void {
    this.stopMachine();
    this.startMachine(settings, identity);
  }

  private stopMachine(): void {
    this.imports.unplug('the firmware or its board was changed');
    void this.supervisor.handle.stop();
  }

  private startMachine(settings: MachineSettings, identity: Identity): void {
    this.identity = identity;
    this.diagnostics = new DiagnosticLog(this.log);
    this.supervisor.restart(settings);
    this.log.info(`running ${settings.firmware.name}`);
  }

  /** Takes the symbols and source lines of firmware that has the same bytes. */
  private relabel(firmware: Firmware): void {
    if (firmware === this.firmware) return;
    this.supervisor.relabel(firmware);
    this.diagnostics = new DiagnosticLog(this.log);
  }

  private onEvent(event: MachineEvent): void {
    if (event.type === 'diagnostic') {
      this.diagnostics.add(event.diagnostic, this.firmware, event.unsent);
    } else if (event.type === 'notice') {
      const { level, text, suggestsAttach, finishedFault } = event.notice;
      if (finishedFault?.kind === 'unplug') this.backends.plug(finishedFault.port, undefined);
      this.log[level](suggestsAttach ? `${text}; on the host, run: ${this.attachCommand()}` : text);
    } else if (event.type === 'enumerated') {
      if ('identity' in event.outcome) this.identity = event.outcome.identity;
      else this.log.error(`the firmware no longer enumerates: ${event.outcome.failure}`);
    }
  }
}

function machineSettingsOf({ firmware, wiring, keepRemoteWakeup, held }: MachineSettings): MachineSettings {
  return { firmware, wiring, keepRemoteWakeup, held };
}

/** The settings that affect how a machine runs. Symbols and source lines do not, so a new comment unplugs nothing. */
export function behaviourOf(settings: MachineSettings): unknown {
  return { ...machineSettingsOf(settings), firmware: settings.firmware.image };
}
