/** Starts a guest for a test, and gives it the library's methods. */
import { resolve } from 'node:path';
import { z } from 'zod';
import { UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';
import { integer, record, through, verify } from '../../base/shapes.js';
import { complaintsOf, failedProbesOf, nodesOf } from '../../host/guest/findings.js';
import { environment, installM8hub } from '../../host/guest/foreground.js';
import { checkMachine } from '../../host/guest/guest.js';
import { Jobs } from '../../host/guest/jobs.js';
import { DATA, PORT } from '../../machine/bench/arguments.js';
import { type AttachedGuest, attachGuest } from '../live/attached-guest.js';
import type { PrivateDaemon } from '../live/private-daemon.js';
import { type Session, startSession } from '../live/session.js';
import { PATH } from './firmware.js';
import { liveDaemon, startPrivately } from './live-daemon.js';
import { GUEST_OPTIONS, TIMEOUT } from './live-options.js';
import type { GuestHub, GuestOptions, LiveGuest, LiveHub, RunResult } from './live-types.js';

const RUN_MS = 120_000;
const OUTPUT_BYTES = 2 ** 24;
const MAX_OUTPUT_BYTES = 2 ** 27;
/** An error shows at most this many of the last lines of the kernel's complaints, and of the daemon's warnings. */
const SHOWN_LINES = 20;
const SHOWN_COMMAND_CHARACTERS = 200;

const WORD = z.string({ error: 'a string' }).regex(/^[^\0]*$/, { error: 'a string with no NUL' });
const COMMAND = through(
  (command) => (typeof command === 'string' ? ['/bin/sh', '-c', command] : command),
  z.array(WORD, { error: 'a line of sh, or an array of words' }).min(1, { error: 'a program to run' }),
);
const RUN_OPTIONS = record({
  input: through((input) => (typeof input === 'string' ? Buffer.from(input) : input), DATA),
  cwd: PATH,
  env: z.record(WORD, WORD.optional(), { error: 'strings by name' }),
  timeoutMs: TIMEOUT,
  maxBytes: integer(0, MAX_OUTPUT_BYTES),
}).partial();

export function openGuest(given: GuestOptions): Promise<LiveGuest> {
  const options = verify('options', GUEST_OPTIONS, given);
  checkMachine();
  return startSession(options.timeoutMs, async (session) => {
    const daemon = await startPrivately(session, options);
    const { kernel, share: shares = [], kvm = true } = options;
    const { signal } = session;
    signal.throwIfAborted();
    const attaching = attachGuest(daemon, { kernel, shares, kvm }, { signal, onProgress: () => {} });
    session.defer(() =>
      attaching.then(
        (attached) => attached.stop(),
        () => {},
      ),
    );
    const attached = await attaching;
    await installM8hub(attached.guest);
    const guest = liveGuest(session, daemon, attached);
    await guest.settle();
    return guest;
  });
}

function lastLines(title: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [`${title}:`, ...lines.slice(-SHOWN_LINES).map((line) => `  ${line}`)] : [];
}

function liveGuest(session: Session, daemon: PrivateDaemon, { guest, host }: AttachedGuest): LiveGuest {
  const jobs = new Jobs(guest);
  const { quick } = guest.shells;

  async function settle(signal: AbortSignal): Promise<void> {
    const expected: typeof daemon.expected = () => {
      signal.throwIfAborted();
      return daemon.expected();
    };
    const failures = [...(await host.settle(expected, 0, jobs.sessions)), ...(await failedProbesOf(quick))];
    if (failures.length === 0) return;
    const complaints = lastLines("The kernel's complaints", await complaintsOf(quick));
    const warnings = lastLines("The daemon's warnings", daemon.warnings);
    throw new UserError([...failures, ...complaints, ...warnings].map(printable).join('\n'));
  }

  async function run(command: unknown, given: unknown, signal: AbortSignal): Promise<RunResult> {
    const words = verify('command', COMMAND, command);
    const options = verify('options', RUN_OPTIONS, given);
    const { input = new Uint8Array(), timeoutMs = RUN_MS, maxBytes = OUTPUT_BYTES } = options;
    const cwd = resolve(options.cwd ?? '.');
    const env = { ...environment(), PWD: cwd, ...options.env };
    const { killed, ...result } = await jobs.run({ words, cwd, env, input, timeoutMs, maxBytes }, signal);
    if (!killed) return result;
    const cause = killed === 'timeout' ? `did not end within ${timeoutMs / 1000} s` : `wrote over ${maxBytes} bytes`;
    const shown = (typeof command === 'string' ? command : words.join(' ')).slice(0, SHOWN_COMMAND_CHARACTERS);
    const error = new UserError(printable(`the command ${cause}, and was killed: ${shown}`));
    // The output is not enumerable, since a test runner would print all of it.
    throw Object.defineProperties(error, { stdout: { value: result.stdout }, stderr: { value: result.stderr } });
  }

  function withNodes<Hub extends LiveHub>(hub: Hub): Hub & GuestHub {
    const nodes: GuestHub['nodes'] = (port) =>
      session.call(async (signal) => {
        const number = verify('port', PORT, port);
        await settle(signal);
        return nodesOf(quick, `${host.nameOf(hub.busid)}.${number}`);
      });
    return { ...hub, nodes };
  }

  const live = liveDaemon(session, daemon);
  return {
    ...withNodes(live),
    hub: (busid) => withNodes(live.hub(busid)),
    settle: () => session.call(settle),
    run: (command, options = {}) => session.call((signal) => run(command, options, signal)),
  };
}
