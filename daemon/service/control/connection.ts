/**
 * Serves one connection to the control socket. Requests are answered in order, and after `debug` they are a debugger's.
 */
import type { Socket } from 'node:net';
import type { Log } from '../../../common/log.js';
import { ORDER } from '../../machine/probes/agent/protocol.js';
import { debugHub, type Debuggee, logPointGate } from './debuggee.js';
import { messageOf, UserError } from '../../../common/errors.js';
import { type Controlled, DEBUG_REQUEST, execute, findHub } from './commands.js';
import { checked } from '../../base/shapes.js';
import { firmwareToJson } from './firmware-json.js';
import { linesOf, type Reply, sendLine } from './lines.js';

export async function serveConnection(socket: Socket, controlled: Controlled, log: Log): Promise<void> {
  let debuggee: Debuggee | undefined;

  function serve(request: unknown): unknown {
    if (debuggee) return debuggee.order(checked(ORDER, request));
    const debug = DEBUG_REQUEST.safeParse(request).data;
    if (!debug) return execute(request, controlled);
    debuggee = debugHub(findHub(controlled.daemon, debug.hub));
    const admit = logPointGate(socket);
    debuggee.events.listen((event) => {
      const admitted = admit(event);
      if (admitted) void sendLine(socket, admitted);
    });
    return { firmware: firmwareToJson(debuggee.firmware), folder: debuggee.folder };
  }

  async function answer(line: string): Promise<Reply> {
    let request: unknown;
    try {
      request = JSON.parse(line);
    } catch {
      return { error: 'a request is one line of JSON, such as {"command":"status"}' };
    }
    try {
      return { result: (await serve(request)) ?? null };
    } catch (error) {
      if (!(error instanceof UserError)) log.error(`a control command failed: ${messageOf(error)}`);
      return { error: messageOf(error) };
    }
  }

  try {
    for await (const line of linesOf(socket)) await sendLine(socket, await answer(line));
  } catch (error) {
    await sendLine(socket, { error: messageOf(error) });
  }
  await debuggee?.close();
}
