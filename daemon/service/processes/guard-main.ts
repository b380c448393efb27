/**
 * A process that kills a user's program if the daemon dies. The program cannot do that itself, since it may be hung. The
 * daemon writes the program's process id to standard input, and keeps that pipe open until it exits.
 */
import { text } from 'node:stream/consumers';
import { killProgram } from './kill.js';

const pid = Number(await text(process.stdin));
if (pid > 0) killProgram(pid, process.argv[2]);
