/**
 * The process that kills a script if the daemon dies. The script cannot see to that itself, since it may hang or crash.
 * The daemon writes the script's process id to standard input, and keeps that open for as long as it lives.
 */
import { text } from 'node:stream/consumers';
import { killScript } from './script-kill.js';

const pid = Number(await text(process.stdin));
if (pid > 0) killScript(pid, process.argv[2]);
