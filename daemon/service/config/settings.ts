/** Merges the flags with the configuration file, and loads the files that they name. A flag overrides its key. */
import { dirname, isAbsolute, join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { STANDARD_OUTPUT } from '../../../common/destination.js';
import { UserError } from '../../../common/errors.js';
import { type Firmware, FirmwareError } from '../../../firmware/firmware.js';
import { builtinFirmware, loadFirmware, type LoadOptions } from '../../../firmware/load.js';
import type { Address } from '../../../usbip/client.js';
import { wiringOf } from '../../machine/board/board.js';
import { loadEeprom } from './eeprom-file.js';
import { parseNetworks } from '../../base/access.js';
import { DEFAULT_BUSID, parseListenAddresses, parseMonitorAddress } from '../../base/address.js';
import type { DaemonSettings } from '../hubs/daemon.js';
import type { HubSettings } from '../hubs/served-hub.js';
import { type LogSettings, parseLogFormat, parseLogLevel } from '../../base/log.js';
import { parsePath, parseSocketPath } from '../../base/path.js';
import { type SourceFlags, sourceOptionsOf } from '../../base/source-flags.js';
import type { DeclaredDevices, Source } from '../../base/source.js';
import { named, type Parser, parseDoubts, parseSeed } from '../../base/words.js';
import { parseDeviceFlags, parsePortFlags, resolveSource } from './devices.js';
import { readConfig } from './read.js';
import { parseRingFiles, parseRingSize, ringOf } from './ring.js';
import type { HubConfig } from './schema.js';

/** The flags of `m8hub serve`, as typed. Flags about a hub apply to the first hub in the file. */
export interface Flags extends SourceFlags {
  readonly config?: string;
  readonly listen?: readonly string[];
  readonly allow?: readonly string[];
  readonly control?: string;
  readonly monitor?: string | true;
  readonly logLevel?: string;
  readonly logFormat?: string;
  readonly firmware?: string;
  readonly eeprom?: string;
  readonly doubt?: readonly string[];
  readonly ramSeed?: string;
  readonly capture?: string;
  readonly trace?: string;
  readonly record?: string;
  readonly ringSize?: string;
  readonly ringFiles?: string;
  readonly port?: readonly string[];
  readonly device?: readonly string[];
  readonly keepRemoteWakeup?: boolean;
  readonly validate?: boolean;
}

export interface ServiceSettings extends DaemonSettings {
  readonly control: string | undefined;
  readonly monitor?: Address;
  readonly log: LogSettings;
}

/** Parses a flag's value, if it was given. An error names the flag. */
function flag<T>(name: string, parse: Parser<T>, value: unknown): T | undefined {
  return value === undefined ? undefined : named(name, parse, value);
}

export function loadSettings(flags: Flags): ServiceSettings {
  const { hubLoaders, ...common } = readSettings(flags);
  return { ...common, hubs: hubLoaders.map((load) => load()) };
}

/**
 * Like `loadSettings`, for a running daemon. Assembling firmware for many hubs takes seconds, so this yields to the
 * event loop after each hub. Hosts are then still served, and systemd's watchdog is fed.
 */
export async function reloadSettings(flags: Flags, signal?: AbortSignal): Promise<ServiceSettings> {
  const { hubLoaders, ...common } = readSettings(flags);
  const hubs: HubSettings[] = [];
  for (const load of hubLoaders) {
    hubs.push(load());
    await nextTurn();
    signal?.throwIfAborted();
  }
  return { ...common, hubs };
}

function readSettings(flags: Flags): Omit<ServiceSettings, 'hubs'> & { hubLoaders: (() => HubSettings)[] } {
  const file = flag('--config', parsePath, flags.config);
  const config = file === undefined ? {} : readConfig(file);
  const configured = Object.entries(config.hubs ?? {});
  const hubs: [string, HubConfig][] = configured.length > 0 ? configured : [[DEFAULT_BUSID, {}]];
  const monitor = flags.monitor === undefined ? config.monitor : flag('--monitor', parseMonitorAddress, flags.monitor);
  const loaded = new Map<string, Firmware>();
  function firmwareAt(path: string | undefined, options: LoadOptions): Firmware {
    const key = JSON.stringify([path, options]);
    if (!loaded.has(key)) loaded.set(key, path === undefined ? builtinFirmware(options) : loadFirmware(path, options));
    return loaded.get(key)!;
  }
  const devices = parseDeviceFlags(flags.device ?? []);
  for (const [name, source] of Object.entries(config.devices ?? {})) {
    if (devices.has(name)) continue;
    devices.set(
      name,
      resolveSource(`${file}: devices.${name}`, source, devices, (path) => relativeTo(file ?? '', path)),
    );
  }
  return {
    ...(devices.size > 0 && { devices }),
    listen: flag('--listen', parseListenAddresses, flags.listen) ?? config.listen ?? [],
    allow: flag('--allow', parseNetworks, flags.allow) ?? config.allow ?? [],
    control:
      flag('--control', parseSocketPath, flags.control) ?? (config.control && relativeTo(file ?? '', config.control)),
    ...(monitor && { monitor }),
    log: {
      level: flag('--log-level', parseLogLevel, flags.logLevel) ?? config.log?.level ?? 'info',
      format: flag('--log-format', parseLogFormat, flags.logFormat) ?? config.log?.format ?? 'text',
      ...([flags.capture, flags.trace, flags.record].includes(STANDARD_OUTPUT) && { toStderr: true }),
    },
    hubLoaders: hubs.map(
      ([busid, hub], index) =>
        () =>
          hubSettings(file ?? '', busid, hub, index === 0 ? flags : {}, devices, firmwareAt),
    ),
  };
}

/** Resolves a path in the configuration file, which is relative to that file and may have backslashes. */
function relativeTo(file: string, path: string): string {
  const slashed = parsePath(path.replaceAll('\\', '/'));
  const whole = isAbsolute(slashed) ? slashed : join(dirname(file), slashed);
  return whole === STANDARD_OUTPUT ? `./${whole}` : whole;
}

function hubSettings(
  file: string,
  busid: string,
  hub: HubConfig,
  flags: Flags,
  devices: DeclaredDevices,
  firmwareAt: (path: string | undefined, options: LoadOptions) => Firmware,
): HubSettings {
  const key = `${file}: hubs.${busid}`;
  const options = {
    defines: hub.define,
    includes: hub.include?.map((folder) => relativeTo(file, folder)),
    ...sourceOptionsOf(flags),
  };
  /** Loads the file that the flag names, or else the file that the key `name` does. An error then names that key. */
  function load<T>(
    read: (path: string, options: LoadOptions) => T,
    given: string | undefined,
    name: string,
    path?: string,
  ): T | undefined {
    if (given !== undefined) return read(given, options);
    try {
      return path === undefined ? undefined : read(relativeTo(file, path), options);
    } catch (error) {
      throw error instanceof FirmwareError ? new UserError(`${key}.${name}: ${error.message}`) : error;
    }
  }
  const eeprom = load(loadEeprom, flag('--eeprom', parsePath, flags.eeprom), 'board.eeprom', hub.board?.eeprom);
  const {
    power,
    power_active: powerLevel,
    over_current: overCurrent,
    over_current_active: overCurrentLevel,
  } = hub.board ?? {};
  const doubts = flag('--doubt', parseDoubts, flags.doubt) ?? hub.board?.doubts;
  const ramSeed = flag('--ram-seed', parseSeed, flags.ramSeed) ?? hub.board?.ram_seed;
  const ports = parsePortFlags(flags.port ?? [], devices);
  for (const [port, source] of Object.entries(hub.ports ?? {})) {
    if (ports.has(Number(port))) continue;
    ports.set(
      Number(port),
      source && resolveSource(`${key}.ports.${port}`, source, devices, (path) => relativeTo(file, path)),
    );
  }
  const record = flag('--record', parsePath, flags.record) ?? (hub.record && relativeTo(file, hub.record));
  const ring = ringOf(
    flag('--ring-size', parseRingSize, flags.ringSize) ?? hub.ring_size,
    flag('--ring-files', parseRingFiles, flags.ringFiles) ?? hub.ring_files,
    flags.ringFiles === undefined ? `${key}.ring_files needs ring_size` : '--ring-files needs --ring-size',
  );
  return {
    busid,
    firmware:
      load(firmwareAt, flag('--firmware', parsePath, flags.firmware), 'firmware', hub.firmware) ??
      firmwareAt(undefined, options),
    wiring: named(
      `${key}.board`,
      () => wiringOf({ power, powerLevel, overCurrent, overCurrentLevel, eeprom, doubts, ramSeed }),
      hub.board,
    ),
    capture: flag('--capture', parsePath, flags.capture) ?? (hub.capture && relativeTo(file, hub.capture)),
    trace: flag('--trace', parsePath, flags.trace) ?? (hub.trace && relativeTo(file, hub.trace)),
    ...(record && { record }),
    ...(ring && { ring }),
    keepRemoteWakeup: flags.keepRemoteWakeup ?? hub.keep_remote_wakeup ?? false,
    ports: new Map([...ports].filter((entry): entry is [number, Source] => entry[1] !== undefined)),
  };
}
