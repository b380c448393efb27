/**
 * The `m8hub` command of a QEMU guest. Node takes seconds to start on an emulated processor, so `m8hub ctl` sends its
 * words to cli/guest-ctl.ts on this machine, and runs the shell code that comes back.
 */
import { join } from 'node:path';
import { CONTROL_VARIABLE, formatAddress } from '../../base/address.js';
import { PACKAGE_ROOT } from '../../base/package.js';
import { APPLETS } from './initramfs.js';
import { CONTROL, CTL } from './network.js';
import { quoted } from './shell.js';

const RUN_IN_GUEST = `exec ${quoted(process.execPath, join(PACKAGE_ROOT, 'dist/daemon/cli/main.js'))} "$@"`;

/**
 * `nc -e` runs this with the connection as its input and output, and with the command's own on descriptors 8 and 9.
 * The answer exits, unless it calls `run_in_guest`.
 */
const CLIENT = `printf '%s\\000' $# "$@"
answer=$(exec ${APPLETS}/cat 2>&- 8<&- 9>&-)
exec <&8 >&9 8<&- 9>&-
run_in_guest() { ${RUN_IN_GUEST}; }
eval "$answer"
echo 'the daemon did not answer' >&2
exit 1`;

/** The client is not a BusyBox shell, so that it is killed like any other process that a command leaves running. */
export const M8HUB_SCRIPT = `#!${APPLETS}/sh
if [ "$1" = ctl ] && [ "$${CONTROL_VARIABLE}" = ${formatAddress(CONTROL)} ]; then
  exec ${APPLETS}/nc ${CTL.host} ${CTL.port} -e /bin/sh -c ${quoted(CLIENT)} m8hub "$@" 8<&0 9>&1
fi
${RUN_IN_GUEST}`;
