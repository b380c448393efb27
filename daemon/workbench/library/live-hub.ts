/** The library's methods for one hub of a running daemon. They make the same requests as `m8hub ctl`. */
import { z } from 'zod';
import { UserError } from '../../../common/errors.js';
import { builtinFirmware, loadFirmware } from '../../../firmware/load.js';
import { parsed, record, TEXT, verify } from '../../base/shapes.js';
import { milliseconds, oneOf, parseHold } from '../../base/words.js';
import { PIN, PORT, refuseExtra } from '../../machine/bench/arguments.js';
import { execute, FAULT, findHub } from '../../service/control/commands.js';
import { hubGoal, isHubState, parseState, portGoal } from '../../service/control/states.js';
import type { DaemonStatus } from '../../service/control/status.js';
import { waitFor } from '../../service/control/wait.js';
import type { Service } from '../../service/service.js';
import type { Session } from '../live/session.js';
import { DAY_MS, DEVICE, FIRMWARE_OR_PATH, sourceOf } from './live-options.js';
import type { LiveHub } from './live-types.js';

const WAIT_MS = 30_000;
const WAIT_OPTIONS = record({ timeoutMs: parsed(milliseconds(0, DAY_MS)).optional() }).default({});
const FAULT_SHAPES = new Map<string, z.ZodRawShape>(
  FAULT.options.flatMap(({ shape }) => [...shape.kind.values].map((kind) => [kind, shape] as const)),
);
const FAULT_KIND = z.looseObject({ kind: parsed(oneOf([...FAULT_SHAPES.keys()])) }, { error: '{ kind, port }' });

/** Checks a fault of any kind. Its `kind` decides which other keys it may have. */
function verifyFault(given: unknown): object {
  const fault = verify('fault', FAULT_KIND, given);
  return verify('fault', record(FAULT_SHAPES.get(fault.kind)!), fault);
}

/** Refuses any argument, since `reset(2)` would not act on port 2. */
function wholeHubRequest(command: 'reset' | 'kick', extra: unknown[]): object {
  refuseExtra(extra, `${command}()`);
  return { command };
}

export function liveHub(session: Session, service: Service, busid: string): LiveHub {
  const { daemon } = service;
  const send = (request: object): Promise<unknown> => execute({ ...request, hub: busid }, service);
  const command = (make: () => object): Promise<void> =>
    session.call(async () => {
      await send(make());
    });

  async function act(port: unknown, action: unknown, parameters: unknown[]): Promise<unknown> {
    try {
      return await send({
        command: 'device',
        port: verify('port', PORT, port),
        action: verify('action', TEXT, action),
        parameters,
      });
    } catch (error) {
      // The cause is what the action threw.
      throw error instanceof UserError ? (error.cause ?? error) : error;
    }
  }

  return {
    busid,
    plug: (port, device) =>
      session.call(async () => {
        const number = verify('port', PORT, port);
        if (device === undefined) {
          await send({ command: 'plug', port: number });
          return;
        }
        const source = sourceOf('device', verify('device', DEVICE, device) ?? 'none', daemon.devices, session.report);
        findHub(daemon, busid).backends.plug(number, source);
        // The machine answers in order, so it then has the device. A script has started too, or has failed to.
        await send({ command: 'status' });
      }),
    unplug: (port) => command(() => ({ command: 'unplug', port: verify('port', PORT, port) })),
    fault: (fault) => command(() => ({ command: 'fault', fault: verifyFault(fault) })),
    pin: (pin, level) =>
      command(() => ({
        command: 'fault',
        fault: { kind: 'pin', pin: verify('pin', PIN, pin), level: verify('level', parsed(parseHold), level) },
      })),
    wait: (given: unknown, ...rest: unknown[]) =>
      session.call((signal) => {
        const state = verify('state', parsed(parseState), given);
        const goal = isHubState(state) ? hubGoal(state) : portGoal(state, verify('port', PORT, rest.shift()));
        const { timeoutMs = WAIT_MS } = verify('options', WAIT_OPTIONS, rest[0]);
        return waitFor(goal, busid, timeoutMs, () => {
          signal.throwIfAborted();
          return send({ command: 'status' }) as Promise<DaemonStatus>;
        });
      }),
    load: (given) =>
      session.call(async () => {
        const firmware = given === undefined ? builtinFirmware() : verify('firmware', FIRMWARE_OR_PATH, given);
        await daemon.load(findHub(daemon, busid), typeof firmware === 'string' ? loadFirmware(firmware) : firmware);
      }),
    reset: (...extra: unknown[]) => command(() => wholeHubRequest('reset', extra)),
    kick: (...extra: unknown[]) => command(() => wholeHubRequest('kick', extra)),
    type: (port, text) =>
      session.call(async () => {
        await act(port, 'type', [verify('text', TEXT, text)]);
      }),
    act: (port, action, ...parameters) => session.call(() => act(port, action, parameters)),
  };
}
