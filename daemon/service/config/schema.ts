/** The schema of the configuration file, which docs/configuration.md describes. */
import { z } from 'zod';
import { parseNetworks } from '../../base/access.js';
import { DEFAULT_BUSID, parseBusid, parseListenAddresses, parseMonitorAddress } from '../../base/address.js';
import { UserError } from '../../../common/errors.js';
import { parseLogFormat, parseLogLevel } from '../../base/log.js';
import { parsePath, parseSocketPath } from '../../base/path.js';
import { keyed, parsed, perPort, table, through } from '../../base/shapes.js';
import { parseDefines, parseFolders } from '../../base/source-flags.js';
import { parseConfiguredSource, parseDeclaredSource, parseDeviceName } from '../../base/source.js';
import {
  fold,
  isTable,
  parseDoubts,
  parseLevel,
  parseSeed,
  parsePort,
  parsePowerPin,
  parseSensePin,
  parseSwitch,
} from '../../base/words.js';
import { parseRingFiles, parseRingSize } from './ring.js';

/** One process can run this many hubs in real time. */
const MAX_HUBS = 256;

const path = parsed(parsePath);
const device = parsed(parseConfiguredSource);

/**
 * Says where a misplaced key belongs. In TOML, a key below a table's header is in that table, which is easy to miss.
 */
function hint(key: string): string | undefined {
  const has = (shape: object): boolean => Object.keys(shape).some((name) => fold(name) === key);
  if (has(DAEMON)) return 'it belongs at the top of the file, before the first [table]';
  if (has(HUB)) return `it belongs to a hub, under [hubs.${DEFAULT_BUSID}]`;
  if (has(BOARD)) return `it belongs to a hub's board, under [hubs.${DEFAULT_BUSID}.board]`;
  return undefined;
}

const BOARD = {
  power: perPort(parsePowerPin),
  power_active: parsed(parseLevel),
  over_current: perPort(parseSensePin),
  over_current_active: parsed(parseLevel),
  eeprom: path,
  doubts: parsed(parseDoubts),
  ram_seed: parsed(parseSeed),
};

const HUB = {
  firmware: path,
  define: parsed(parseDefines),
  include: parsed(parseFolders),
  capture: path,
  trace: path,
  record: path,
  ring_size: parsed(parseRingSize),
  ring_files: parsed(parseRingFiles),
  keep_remote_wakeup: parsed(parseSwitch),
  ports: through(
    (ports) => (Array.isArray(ports) ? Object.fromEntries(ports.map((one, index) => [index + 1, one])) : ports),
    keyed(
      (key) => `${parsePort(key)}`,
      () => device,
      'a table of devices by port, as in ports.1 = "loopback"',
    ),
  ),
  board: table(BOARD, { hint, synonyms: { power_level: 'power_active', over_current_level: 'over_current_active' } }),
};
const hub = table(HUB, { hint, synonyms: { port: 'ports', defines: 'define', includes: 'include' } });

function limitHubCount(hubs: unknown): unknown {
  const count = isTable(hubs) ? Object.keys(hubs).length : 0;
  if (count <= MAX_HUBS) return hubs;
  throw new UserError(`${count} hubs are too many; a daemon has at most ${MAX_HUBS}`);
}

const LOG = { level: parsed(parseLogLevel), format: parsed(parseLogFormat) };

const DAEMON = {
  listen: parsed(parseListenAddresses),
  allow: parsed(parseNetworks),
  control: parsed(parseSocketPath),
  monitor: parsed(parseMonitorAddress),
  log: through((log) => (typeof log === 'string' ? { level: log } : log), table(LOG, { hint })),
  devices: keyed(
    parseDeviceName,
    () => parsed(parseDeclaredSource),
    'a table of devices by name, as in devices.stick = "disk:16M"',
  ),
  hubs: through(
    limitHubCount,
    keyed(parseBusid, () => hub, `a table for each hub, named by its bus id, as in [hubs.${DEFAULT_BUSID}]`),
  ),
};

/**
 * Moves top-level keys that are named like flags into their tables: `log_level` into `log`, and a hub's keys into
 * `hubs.1-1` if the file has no `hubs`. A key that `log` has already is not moved.
 */
function nestFlatKeys(file: unknown): unknown {
  const top = { ...(file as Record<string, unknown>) };
  const hasHubs = Object.keys(top).some((key) => /^hubs?$/.test(fold(key)));
  const hubKeys = hasHubs ? [] : [...Object.keys(HUB).map(fold), 'port', 'defines', 'includes'];
  const oneHub: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(top)) {
    const logKey = Object.keys(LOG).find((name) => fold(key) === `log${name}`);
    const log = top.log ?? {};
    if (logKey && isTable(log) && !(logKey in log)) top.log = { ...log, [logKey]: value };
    else if (hubKeys.includes(fold(key))) top.hubs = { [DEFAULT_BUSID]: Object.assign(oneHub, { [key]: value }) };
    else continue;
    delete top[key];
  }
  return top;
}

export const CONFIG = through(nestFlatKeys, table(DAEMON, { hint, synonyms: { hub: 'hubs' } }));

export type Config = z.infer<typeof CONFIG>;
export type HubConfig = z.infer<typeof hub>;
