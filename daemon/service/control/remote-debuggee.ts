/** A debuggee at the other end of a control socket. Commands are answered in order, with events between the replies. */
import { Signal } from '../../../common/signal.js';
import { openControl, resultOf } from './client.js';
import { FIRMWARE_JSON } from './firmware-json.js';
import { linesOf, type Reply, sendLine } from './lines.js';
import type { Snapshot, DebuggeeEvent } from '../../machine/probes/agent/protocol.js';
import type { Debuggee } from './debuggee.js';

const ATTACH_TIMEOUT_MS = 10_000;
const GONE = 'the daemon has closed the connection';

export async function debugRemote(path: string | undefined, hub: string | undefined): Promise<Debuggee> {
  const socket = await openControl(path);
  const events = new Signal<DebuggeeEvent>();
  const waiting: ((reply: Reply) => void)[] = [];

  async function ask(message: object): Promise<unknown> {
    if (socket.destroyed) return resultOf({ error: GONE });
    void sendLine(socket, message);
    return resultOf(await new Promise<Reply>((resolve) => waiting.push(resolve)));
  }

  async function read(): Promise<void> {
    for await (const line of linesOf(socket)) {
      const message = JSON.parse(line) as Reply | DebuggeeEvent;
      if ('event' in message) events.emit(message);
      else waiting.shift()?.(message);
    }
  }

  function end(): void {
    socket.destroy();
    for (const answer of waiting.splice(0)) answer({ error: GONE });
    events.emit({ event: 'ended', reason: GONE });
  }

  void read().then(end, end);
  socket.setTimeout(ATTACH_TIMEOUT_MS, () => socket.destroy());
  try {
    const { firmware, folder } = (await ask({ command: 'debug', hub })) as { firmware: unknown; folder: string };
    socket.setTimeout(0);
    return {
      firmware: FIRMWARE_JSON.parse(firmware),
      folder,
      events,
      order: async (order) => ((await ask(order)) as Snapshot | null) ?? undefined,
      close() {
        socket.destroy();
      },
    };
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
