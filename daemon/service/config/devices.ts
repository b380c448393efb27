/** The devices that flags and the configuration name: `--device`, `--port`, and the files of their sources. */
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { systemCause, UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';
import { DEFAULT_BUSID } from '../../base/address.js';
import {
  type DeclaredDevices,
  type DeviceName,
  isBuiltin,
  lookUpDevice,
  parseConfiguredSource,
  parseDeclaredSource,
  parseDeviceName,
  type ScriptSource,
  type Source,
} from '../../base/source.js';
import { named, parsePort, shown } from '../../base/words.js';
import { builtinScript } from '../devices/builtin.js';

/** Turns a path as it was written into one from the current folder. */
type Locate = (path: string) => string;

/** Makes a source's file absolute, and checks it without running anything. An error begins with `where`. */
export function resolveSource(
  where: string,
  source: Source | DeviceName,
  devices: DeclaredDevices,
  locate?: Locate,
): Source {
  return named(
    where,
    () => (source.kind === 'name' ? lookUpDevice(source, devices) : resolveFile(source, locate)),
    source,
  );
}

function resolveFile(source: Source, locate?: Locate): Source {
  if (source.kind === 'script') return resolveScript(source, locate);
  if (!isBuiltin(source)) return source;
  let resolved = source;
  if ('path' in source) resolved = { ...source, path: resolve(locate?.(source.path) ?? source.path) };
  if ('command' in source && locate) resolved = { ...source, folder: resolve(locate('.')) };
  builtinScript(resolved, `${DEFAULT_BUSID}.1`);
  return resolved;
}

function resolveScript(source: ScriptSource, locate: Locate = (path) => path): ScriptSource {
  // A file whose own name has a question mark gets no arguments.
  const [, file = source.path, query] = (!existsSync(locate(source.path)) && /^(.+?)\?(.*)$/s.exec(source.path)) || [];
  const path = resolve(locate(file));
  let cause = 'it is not a regular file';
  try {
    accessSync(path, constants.R_OK);
    if (statSync(path).isFile()) return { kind: 'script', path, ...(query && { query }) };
  } catch (error) {
    cause = systemCause(error);
  }
  throw new UserError(printable(`the script ${path} cannot be read: ${cause}`));
}

/** Each flag is NAME=DEVICE. */
export function parseDeviceFlags(flags: readonly string[]): Map<string, Source> {
  const devices = new Map<string, Source>();
  for (const text of flags) {
    const where = `--device ${shown(text)}`;
    const [, word, source] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
    if (word === undefined) throw new UserError(`${where}: write NAME=DEVICE, as in stick=disk:stick.img`);
    const name = named(where, parseDeviceName, word);
    if (devices.has(name)) throw new UserError(`${where}: ${name} is declared already`);
    devices.set(name, resolveSource('--device', named('--device', parseDeclaredSource, source), devices));
  }
  return devices;
}

/** Each flag is N=DEVICE or N:DEVICE, or several with commas between them. */
export function parsePortFlags(flags: readonly string[], devices: DeclaredDevices): Map<number, Source | undefined> {
  const ports = new Map<number, Source | undefined>();
  for (const text of flags.flatMap((flag) => splitPorts(flag, devices))) {
    const where = `--port ${shown(text)}`;
    const [, number, value] = /^(\s*(?:port)?\s*\d+)\s*[=:](.*)$/is.exec(text) ?? [];
    if (!number) {
      const hint = /^\d{2,}$/.test(text) ? '; a TCP port is given with --listen' : '';
      throw new UserError(`${where}: write N=DEVICE, where N is one of the hub's ports, as in 1=loopback${hint}`);
    }
    const port = named(where, parsePort, number);
    if (ports.has(port)) throw new UserError(`${where}: port ${port} has a device already`);
    const source = named('--port', parseConfiguredSource, value);
    ports.set(port, source && resolveSource('--port', source, devices));
  }
  return ports;
}

/** A comma in a command or a file name separates two ports only if a port and a device follow it. */
function splitPorts(flag: string, devices: DeclaredDevices): string[] {
  const parts: string[] = [];
  for (const part of flag.split(/,(?=\s*\d=)/)) {
    const isInText = /^[^=:]*[=:]\s*(serial:exec|disk|clone):/i.test(parts.at(-1) ?? '');
    parts.push(isInText && !isPortAndDevice(part, devices) ? `${parts.pop()},${part}` : part);
  }
  return parts;
}

function isPortAndDevice(text: string, devices: DeclaredDevices): boolean {
  const [, port, value] = /^\s*(\d)=(.*)$/s.exec(text)!;
  try {
    parsePort(port);
    const source = parseConfiguredSource(value);
    return source?.kind !== 'name' || devices.has(source.name);
  } catch {
    return false;
  }
}
