/**
 * QEMU runs this program for each connection that a guest makes, with the connection as standard input. It relays the
 * data to and from the address in its one argument, which is JSON for `net.connect`.
 */
import { connect, type NetConnectOpts, Socket } from 'node:net';

const guest = new Socket({ fd: 0, allowHalfOpen: true }).setNoDelay();
const daemon = connect({ ...(JSON.parse(process.argv[2]) as NetConnectOpts), allowHalfOpen: true }).setNoDelay();
for (const socket of [guest, daemon]) socket.on('error', () => process.exit());
guest.pipe(daemon).pipe(guest);
