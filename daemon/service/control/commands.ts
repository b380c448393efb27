/** The requests that control a running daemon, and what each does. docs/control.md describes them. */
import { z } from 'zod';
import { quoteAscii } from '../../../common/text.js';
import { parseBusid } from '../../base/address.js';
import { UserError } from '../../../common/errors.js';
import type { Daemon } from '../hubs/daemon.js';
import type { ServedHub } from '../hubs/served-hub.js';
import { checked, parsed, through } from '../../base/shapes.js';
import { lookUpDevice, parseSource } from '../../base/source.js';
import * as words from '../../base/words.js';
import { FAULT_FIELDS } from '../../machine/ports/fault-fields.js';
import { FIRMWARE_JSON } from './firmware-json.js';
import { daemonStatus } from './status.js';

export interface Controlled {
  readonly daemon: Daemon;
  /** Reads the configuration again. Rejects with the reason if that fails. */
  readonly reload: () => Promise<void>;
}

/** The longest that a request waits for a starting daemon to have its hubs. */
const MAX_START_WAIT_MS = 3000;

/** The bus id, which may be left out if the daemon has only one hub. */
const hub = z.string().optional();
const port = parsed(words.parsePort);

/**
 * A union of objects that are told apart by the name under `key`. A bare name stands for an object with only that key,
 * and null values are dropped. Keys must be spelt exactly, so that a caller that filters requests, as the monitor does,
 * cannot be bypassed by another spelling.
 */
function tagged<T>(key: string, union: z.ZodType<T> & { options: readonly z.ZodObject[] }): z.ZodType<T> {
  const parseName = words.oneOf(union.options.flatMap(({ shape }) => [...(shape[key] as z.ZodLiteral<string>).values]));
  return through((value) => {
    const fields = words.isTable(value) ? value : { [key]: value };
    const given = Object.entries(fields).filter(([, field]) => field !== null);
    return { ...Object.fromEntries(given), [key]: words.named(key, parseName, fields[key]) };
  }, union);
}

export const FAULT = z.discriminatedUnion('kind', [
  z.strictObject({ kind: z.literal('over-current'), port, on: parsed(words.parseSwitch).default(true) }),
  z.strictObject({ kind: z.literal(['babble', 'wake']), port }),
  z.strictObject({
    kind: z.literal('bounce'),
    port,
    times: parsed(words.wholeNumber(1, 1000)).default(5),
    ms: parsed(words.milliseconds(0.001, 10_000)).default(10),
  }),
  z.strictObject({ kind: z.literal('drop'), ...FAULT_FIELDS.drop }),
  z.strictObject({ kind: z.literal('stall'), ...FAULT_FIELDS.stall }),
  z.strictObject({ kind: z.literal('delay'), ...FAULT_FIELDS.delay }),
  z.strictObject({ kind: z.literal('short'), ...FAULT_FIELDS.short }),
  z.strictObject({ kind: z.literal('damage'), ...FAULT_FIELDS.damage }),
  z.strictObject({ kind: z.literal('unplug'), ...FAULT_FIELDS.unplug }),
  z.strictObject({ kind: z.literal('pin'), pin: parsed(words.parsePin), level: parsed(words.parseHold) }),
  z.strictObject({ kind: z.literal(['suspend', 'resume', 'clear']) }),
]);

const REQUEST = z.discriminatedUnion('command', [
  z.strictObject({ command: z.literal('status'), hub }),
  z.strictObject({ command: z.literal('reload') }),
  z.strictObject({ command: z.literal('plug'), hub, port, device: parsed(parseSource).optional() }),
  z.strictObject({ command: z.literal('unplug'), hub, port }),
  z.strictObject({
    command: z.literal('device'),
    hub,
    port,
    action: z.string(),
    parameters: z.array(z.unknown()).default([]),
  }),
  z.strictObject({ command: z.literal('load'), hub, firmware: FIRMWARE_JSON }),
  z.strictObject({ command: z.literal('reset'), hub }),
  z.strictObject({ command: z.literal('kick'), hub }),
  z.strictObject({ command: z.literal('fault'), hub, fault: tagged('kind', FAULT) }),
]);

const ANY_SPELLING = tagged('command', REQUEST);

/** This request hands its connection over to a debugger. */
export const DEBUG_REQUEST = z.strictObject({ command: z.literal('debug'), hub });

export type Request = z.input<typeof REQUEST>;

export function findHub({ hubs }: Daemon, given: string | undefined): ServedHub {
  const busid = given === undefined ? undefined : words.named('hub', parseBusid, given);
  const found = busid === undefined && hubs.size === 1 ? [...hubs.values()][0] : hubs.get(busid ?? '');
  if (found) return found;
  if (hubs.size === 0) throw new UserError('the daemon is starting, and has no hubs yet');
  const names = [...hubs.keys()].join(', ');
  throw new UserError(
    busid === undefined ? `say which hub with --hub: ${names}` : `there is no hub ${quoteAscii(busid)}, only ${names}`,
  );
}

/** The control socket opens before the daemon has tried its firmware. It then adds all its hubs at once. */
function firstHubs({ added }: Daemon): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      stopListening();
      resolve();
    };
    const timer = setTimeout(finish, MAX_START_WAIT_MS).unref();
    const stopListening = added.listen(finish);
  });
}

/** Throws a UserError for a request that is malformed or cannot be met. */
export async function execute(unchecked: unknown, { daemon, reload }: Controlled): Promise<unknown> {
  const request = checked(ANY_SPELLING, unchecked);
  if (request.command === 'reload') return reload();
  if (daemon.hubs.size === 0) await firstHubs(daemon);
  if (request.command === 'status') {
    return daemonStatus(daemon, request.hub === undefined ? [...daemon.hubs.values()] : [findHub(daemon, request.hub)]);
  }
  const served = findHub(daemon, request.hub);
  switch (request.command) {
    case 'plug': {
      const source = request.device ?? served.backends.lastSource(request.port);
      if (!source) throw new UserError(`port ${request.port} has had no device yet; name one`);
      return served.backends.plug(request.port, source.kind === 'name' ? lookUpDevice(source, daemon.devices) : source);
    }
    case 'unplug':
      served.log.info(`port ${request.port}: unplugged on request`);
      return served.backends.plug(request.port, undefined);
    case 'device': {
      const backend = served.backends.byPort.get(request.port);
      if (!backend) throw new UserError(`port ${request.port} has no device`);
      return backend.act(request.action, request.parameters);
    }
    case 'load':
      return daemon.load(served, request.firmware);
    case 'reset':
      return served.supervisor.handle.call('powerCycle');
    case 'fault':
      await served.faults.inject(request.fault);
      return served.log.info(`on request: ${JSON.stringify(request.fault)}`);
    case 'kick':
      return served.imports.kick('it was kicked on request');
  }
}
