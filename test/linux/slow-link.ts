/**
 * A slow network in front of the daemon, on loopback. Each way takes DELAY_MS. When the host first asks the hub to
 * reset a port, that request arrives, and then nothing moves for OUTAGE_MS.
 *
 *     node --import tsx test/linux/slow-link.ts PORT DELAY_MS OUTAGE_MS
 */
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const DAEMON_PORT = 3240;
/** How the setup packet of SET_FEATURE(PORT_RESET) begins. */
const PORT_RESET = Buffer.from([0x23, 3, 4, 0]);

const [port, delayMs, outageMs] = process.argv.slice(2).map(Number);
let outageEndMs = 0;

function carry(from: Socket, to: Socket) {
  let queue = Promise.resolve();
  function later(action: () => void) {
    const dueMs = Math.max(performance.now() + delayMs, outageEndMs);
    queue = queue.then(() => sleep(Math.max(0, dueMs - performance.now()))).then(action);
  }
  from.setNoDelay().on('error', () => {});
  from.on('close', () => later(() => to.destroy()));
  from.on('data', (bytes: Buffer) => {
    later(() => to.write(bytes));
    if (outageEndMs === 0 && bytes.includes(PORT_RESET)) outageEndMs = performance.now() + delayMs + outageMs;
  });
}

createServer((host) => {
  const daemon = connect(DAEMON_PORT, '127.0.0.1');
  carry(host, daemon);
  carry(daemon, host);
}).listen(port, '127.0.0.1', () => console.log('listening'));
