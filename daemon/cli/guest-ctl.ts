/**
 * Runs one `m8hub ctl` command for a guest. QEMU starts this program with the guest's connection as standard input,
 * and the daemon's control socket as its argument. The guest (host/guest/m8hub-script.ts) sends the number of words and
 * then the words, each ended by a NUL. The answer is shell code that prints the output and exits with the status.
 */
import { readSync } from 'node:fs';
import { Socket } from 'node:net';
import { writeAll } from '../../common/save.js';
import { quoted } from '../host/guest/shell.js';
import { loadProgram, runProgram } from './program.js';

const CONNECTION_FD = 0;
/** Linux gives a program at most half of this as its arguments. */
const MAX_REQUEST_BYTES = 4 * 2 ** 20;
/** These commands use nothing but the control socket. Any other, as `load`, must see the guest's files and input. */
const SOCKET_ONLY = ['status', 'wait', 'plug', 'unplug', 'reset', 'kick', 'reload', 'fault', 'pin', 'type', 'device'];
/** As on this machine, a reader that has closed its pipe is no error. */
const IF_UNWRITTEN = `[ -p /dev/stdout ] || { echo 'standard output: cannot be written' >&2; exit 1; }`;

function readWords(): string[] {
  const request = Buffer.alloc(MAX_REQUEST_BYTES);
  for (let length = 0; ;) {
    const count = readSync(CONNECTION_FD, request, length, request.length - length, null);
    if (count === 0) process.exit();
    length += count;
    const [total, ...words] = request.toString('utf8', 0, length).split('\0').slice(0, -1);
    if (words.length === Number(total)) return words;
  }
}

/** Adds the shell code for all that is written to a stream to the answer. */
function capture(stream: NodeJS.WriteStream, toCode: (printf: string) => string): void {
  stream._write = (text: string | Buffer, _encoding, done) => {
    answer.push(toCode(`printf %s ${quoted(text.toString())}`));
    done();
  };
}

function runInGuest(): never {
  answer.push('run_in_guest "$@"');
  process.exit();
}

const answer: string[] = [];
const words = readWords();
process.on('exit', (status) => writeAll(CONNECTION_FD, Buffer.from([...answer, `exit ${status}`].join('\n'))));
capture(process.stdout, (printf) => `(trap '' PIPE; ${printf}) 2>&- || ${IF_UNWRITTEN}`);
capture(process.stderr, (printf) => `${printf} >&2`);
if (words[0] !== 'ctl') runInGuest();

const program = await loadProgram('ctl');
program.commands[0].hook('preSubcommand', (ctl, command) => {
  // A path that the guest names is the guest's own. On this machine it might lead to another daemon.
  if (!SOCKET_ONLY.includes(command.name()) || ctl.opts().control !== undefined) runInGuest();
  ctl.setOptionValue('control', process.argv[2]);
});
// A long `wait` must not outlive the guest's command.
new Socket({ fd: CONNECTION_FD })
  .on('close', () => process.exit())
  .on('error', () => {})
  .resume()
  .unref();
await runProgram(program, words);
