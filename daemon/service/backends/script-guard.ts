/**
 * A process that kills a device script if the daemon dies. The script cannot do that itself, since it may be hung. The
 * daemon writes the script's process id to standard input, and keeps that pipe open until it exits.
 */
import { text } from 'node:stream/consumers';
import { killScript } from './script-kill.js';

const pid = Number(await text(process.stdin));
if (pid > 0) killScript(pid, process.argv[2]);
