/** Checks the options of `startDaemon` and `startGuest`, and turns them into a daemon's flags and settings. */
import { z } from 'zod';
import { parseNetworks } from '../../base/access.js';
import { parseListenAddresses, parseMonitorAddress } from '../../base/address.js';
import { parseLogLevel } from '../../base/log.js';
import { FLAG, list, parsed, record, TEXT, through, verify } from '../../base/shapes.js';
import { parseDefines } from '../../base/source-flags.js';
import { type DeclaredDevices, parseConfiguredSource, type Source } from '../../base/source.js';
import { isTable, milliseconds, type Parser } from '../../base/words.js';
import { FIRMWARE, WIRING } from '../../machine/bench/arguments.js';
import { checkScript } from '../../machine/bench/script.js';
import type { Script } from '../../machine/devices/script.js';
import { resolveSource } from '../../service/config/devices.js';
import { parseRingFiles, parseRingSize } from '../../service/config/ring.js';
import type { Flags, ServiceSettings } from '../../service/config/settings.js';
import { parseShare } from '../live/attached-guest.js';
import { PATH } from './firmware.js';

export const DAY_MS = 86_400_000;
export const TIMEOUT = parsed(milliseconds(1, DAY_MS));

/** Checks a value with a flag's parser, and leaves it as it is, for the daemon to parse. */
function asFlag<T>(parse: Parser<unknown>): z.ZodType<T> {
  return parsed((value) => {
    parse(value);
    return value as T;
  });
}

export const FIRMWARE_OR_PATH = z.union([FIRMWARE, PATH], {
  error: 'a path, or what loadFirmware, assemble or builtinFirmware returns',
});
/** A script is checked later, by `sourceOf`. */
export const DEVICE = parsed((device) =>
  isTable(device) ? (device as unknown as Script) : parseConfiguredSource(device) && (device as string),
);
const PORT_DEVICE = DEVICE.nullish();

export const DAEMON_OPTIONS = record({
  config: PATH,
  firmware: FIRMWARE_OR_PATH,
  define: parsed(parseDefines),
  include: list(PATH),
  board: WIRING,
  ports: record({ 1: PORT_DEVICE, 2: PORT_DEVICE, 3: PORT_DEVICE, 4: PORT_DEVICE }),
  devices: z.record(z.string(), TEXT, { error: 'sources by name' }),
  capture: PATH,
  trace: PATH,
  record: PATH,
  ringSize: asFlag<string>(parseRingSize),
  ringFiles: asFlag<string>(parseRingFiles),
  keepRemoteWakeup: FLAG,
  listen: asFlag<string[]>(parseListenAddresses),
  allow: asFlag<string[]>(parseNetworks),
  control: PATH,
  monitor: asFlag<string>(parseMonitorAddress),
  logLevel: parsed(parseLogLevel),
  timeoutMs: TIMEOUT,
}).partial();

export const GUEST_OPTIONS = record({
  ...DAEMON_OPTIONS.shape,
  kernel: PATH.optional(),
  share: list(through((path) => verify('options.share', PATH, path), parsed(parseShare))).optional(),
  kvm: FLAG.optional(),
});

export type CheckedOptions = z.output<typeof DAEMON_OPTIONS>;

/** The library's caller is trusted, so a source may name a file or a command. `onError` gets what a script throws. */
export function sourceOf(
  name: string,
  device: string | Script,
  declared: DeclaredDevices,
  onError: (error: unknown) => void,
): Source | undefined {
  if (typeof device === 'string') {
    const source = parseConfiguredSource(device);
    return source && resolveSource(name, source, declared);
  }
  checkScript(device, () => {});
  return { kind: 'object', script: device, onError };
}

export function flagsOf({ firmware, devices = {}, ...options }: CheckedOptions): Flags {
  return {
    ...options,
    firmware: typeof firmware === 'string' ? firmware : undefined,
    device: Object.entries(devices).map(([name, source]) => `${name}=${source}`),
  };
}

/** Applies the options that no flag can express to the first hub. */
export function withOptions(
  settings: ServiceSettings,
  { firmware, board, ports = {} }: CheckedOptions,
  onError: (error: unknown) => void,
): ServiceSettings {
  const [first, ...others] = settings.hubs;
  const sources = new Map(first.ports);
  for (const [port, device] of Object.entries(ports)) {
    const source = device && sourceOf(`options.ports.${port}`, device, settings.devices ?? new Map(), onError);
    if (source) sources.set(Number(port), source);
    else sources.delete(Number(port));
  }
  const hub = {
    ...first,
    ...(typeof firmware === 'object' && { firmware }),
    wiring: board ?? first.wiring,
    ports: sources,
  };
  return { ...settings, hubs: [hub, ...others] };
}
