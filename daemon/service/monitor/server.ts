/** The monitor's HTTP server. The page polls it, so nothing is queued for a slow browser, which sees fewer states. */
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json as readJson } from 'node:stream/consumers';
import { z } from 'zod';
import type { Address } from '../../../usbip/client.js';
import { type Controlled, execute } from '../control/commands.js';
import { messageOf, UserError } from '../../../common/errors.js';
import { formatAddress } from '../../base/address.js';
import { cannotListen } from '../hubs/listen.js';
import { type Content, loadAssets } from './assets.js';
import { resolveMonitorAddress, whyForeign } from './guard.js';
import { METRICS_TYPE, metricsOf } from './metrics.js';
import { Observer } from './observer.js';

const MAX_CONNECTIONS = 64;
/** The most unanswered requests on one connection. Node sets no limit, and dispatches all that one read contains. */
const MAX_PIPELINED = 16;
const MAX_BODY_BYTES = 4096;
const IDLE_MS = 30_000;
const HEADERS = {
  'Content-Security-Policy': "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
};

/** The commands that the monitor accepts. Any local user can reach it, so none loads firmware or names an exporter. */
const ALLOWED_COMMAND = z.object({
  command: z.enum(['plug', 'unplug', 'fault']),
  device: z.literal('loopback').optional(),
});

type Answer = Content & { readonly status?: number };

const json = (value: unknown, status = 200): Answer => ({
  status,
  type: 'application/json',
  body: JSON.stringify(value),
});
const refusal = (status: number, error: string): Answer => json({ error }, status);

async function command(request: IncomingMessage, controlled: Controlled): Promise<Answer> {
  const { 'content-type': type, 'content-length': length } = request.headers;
  // A page on another site can post other content types without a CORS preflight.
  if (type?.split(';')[0] !== 'application/json') return refusal(415, 'a command is sent as application/json');
  if (!(Number(length) <= MAX_BODY_BYTES))
    return refusal(413, `a command has a Content-Length of at most ${MAX_BODY_BYTES}`);
  const body = await readJson(request).catch(() => undefined);
  if (body === undefined) return refusal(400, 'the body is not JSON');
  if (!ALLOWED_COMMAND.safeParse(body).success) {
    return refusal(
      403,
      "the monitor takes unplug, fault, and plug with loopback or the port's last device; use m8hub ctl",
    );
  }
  return json({ result: (await execute(body, controlled)) ?? null });
}

export async function listenForMonitor(
  given: Address,
  controlled: Controlled,
): Promise<{ url: string; close(): void }> {
  const address = await resolveMonitorAddress(given);
  const assets = loadAssets();
  const observer = new Observer(controlled.daemon);

  async function answer(request: IncomingMessage): Promise<Answer> {
    const foreign = whyForeign(request.headers, given.host);
    if (foreign) return refusal(403, foreign);
    const [path, search] = (request.url ?? '').split('?');
    const query = new URLSearchParams(search);
    if (path === '/command') return request.method === 'POST' ? command(request, controlled) : refusal(405, 'use POST');
    if (request.method !== 'GET' && request.method !== 'HEAD') return refusal(405, 'use GET');
    if (path === '/state') return json(await observer.state(query.get('hub'), Number(query.get('after')) || 0));
    if (path === '/metrics') return { type: METRICS_TYPE, body: await metricsOf(await observer.status()) };
    return assets.get(path) ?? refusal(404, 'there is no such page');
  }

  const unanswered = new WeakMap<object, number>();
  const server = createServer((request, response) => {
    const { socket } = request;
    const pending = (unanswered.get(socket) ?? 0) + 1;
    unanswered.set(socket, pending);
    if (pending > MAX_PIPELINED) {
      socket.destroy();
      return;
    }
    response.on('finish', () => unanswered.set(socket, unanswered.get(socket)! - 1));
    void answer(request)
      .catch((error) => refusal(error instanceof UserError ? 400 : 500, messageOf(error)))
      .then(({ status = 200, type, body }) =>
        response.writeHead(status, { ...HEADERS, 'Content-Type': type }).end(body),
      );
  }).setTimeout(IDLE_MS);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(address), 'listening').catch((error) => {
    throw cannotListen(given, error);
  });
  const { port } = server.address() as AddressInfo;
  return { url: `http://${formatAddress({ ...address, port })}/`, close: () => server.close().closeAllConnections() };
}
