/**
 * Runs any number of commands in a guest, also at the same time, and collects their output. Each job keeps its input
 * and output in files of the guest, which cross the ports whole, before and after it runs. Compare command.ts, which
 * gives the ports to one command as its streams.
 */
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { UserError } from '../../../common/errors.js';
import { invocationOf } from './command.js';
import type { Guest } from './guest.js';
import { OWN_FOLDER } from './initramfs.js';
import { deviceOf } from './qemu.js';
import { quoted } from './shell.js';

/** The unit of `ulimit -f`. */
const BLOCK_BYTES = 512;
/** A guest that does not give the output of a killed job within this time is hung. */
const COLLECT_MS = 10_000;

export interface Job {
  readonly words: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  readonly input: Uint8Array;
  readonly timeoutMs: number;
  /** The bound on standard output, and on standard error. */
  readonly maxBytes: number;
}

export interface JobResult {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
  /** Why the job was killed, if it was. */
  readonly killed?: 'timeout' | 'output';
}

function folderOf(number: number): string {
  return `${OWN_FOLDER}/jobs/${number}`;
}

/** Returns the script that starts a job. The number is announced when the job ends, or has too much output. */
function startScript(number: number, { words, cwd, env, input, maxBytes }: Job): string {
  // A terminal, unlike the other ports, may be open several times.
  const announce = `(echo ${number} >${deviceOf('terminal')})`;
  const keep = (name: string): string =>
    `{ (ulimit -f ${Math.ceil((maxBytes + 1) / BLOCK_BYTES)}; exec busybox cat >${name}) || ${announce}; }`;
  // The command gets a session of its own, whose id is also that of its process and of its process group.
  const command = `read -r id rest </proc/self/stat; echo $id >id; exec <input 2>&4 4>&-
    cd ${quoted(cwd)} && exec setsid ${invocationOf(words, env)}`;
  const job = `{ { (${command}); echo $? >status; } | ${keep('stdout')}; } 4>&1 | ${keep('stderr')}; ${announce}; :`;
  const receive = `set -- ${deviceOf('stdin')}; dd if=$1 of=input bs=${input.length} count=1 iflag=fullblock 2>/dev/null`;
  // The second setsid forks, as in guest.ts.
  return `mkdir -p ${folderOf(number)}; cd ${folderOf(number)}; : >input >stdout >stderr
    ${input.length > 0 ? receive : ''}
    setsid setsid sh -c ${quoted(job)} >/dev/null 2>&1
    until [ -s id ]; do sleep 0.002; done; cat id`;
}

/**
 * Returns the script that sends a job's output, and prints its two sizes and its status. The job is killed if either
 * size is over `maxBytes`.
 */
function collectScript(number: number, maxBytes: number): string {
  return `cd ${folderOf(number)}; read -r id <id; set -- ${deviceOf('stdout')}
    for name in stdout stderr; do
      size=$(busybox stat -c %s $name); echo $size
      [ $size -le ${maxBytes} ] || kill -9 -$id 2>/dev/null || true
      [ $size = 0 ] || dd if=$name of=$1 bs=$size count=1 2>/dev/null
    done
    cat status 2>/dev/null || true; cd /; busybox rm -rf ${folderOf(number)} 2>/dev/null || true`;
}

export class Jobs {
  /** The session ids, in the guest, of the jobs that are running. */
  readonly sessions = new Set<number>();
  private lastNumber = 0;
  /** By a job's number, what to call when it is announced. */
  private readonly waiting = new Map<number, () => void>();
  private received: Buffer[] = [];
  private receivedBytes = 0;
  private lastTransfer: Promise<unknown> = Promise.resolve();

  constructor(private readonly guest: Guest) {
    createInterface(guest.port('terminal'))
      .on('error', () => {})
      .on('line', (line) => this.waiting.get(Number(line))?.());
    guest.port('stdout').on('data', (chunk: Buffer) => {
      this.received.push(chunk);
      this.receivedBytes += chunk.length;
    });
  }

  /** Resolves when the command has ended and its output is closed. If the signal aborts, the command is killed. */
  async run(job: Job, signal: AbortSignal): Promise<JobResult> {
    const { guest } = this;
    const number = ++this.lastNumber;
    const announced = new Promise<'announced'>((resolve) => this.waiting.set(number, () => resolve('announced')));
    const done = new AbortController();
    const timeout = (ms: number, signals = [done.signal]): Promise<'timeout'> =>
      delay(ms, undefined, { signal: AbortSignal.any(signals) }).then(
        () => 'timeout',
        () => 'timeout',
      );
    let session = 0;
    const started = this.inTurn(async () => {
      guest.port('stdin').write(job.input);
      session = Number(await guest.shells.command.run(startScript(number, job)));
      this.sessions.add(session);
    });
    try {
      const ended = Promise.race([started.then(() => announced), timeout(job.timeoutMs, [done.signal, signal])]);
      const timedOut = (await guest.whileRunning(ended)) === 'timeout';
      const collected = this.inTurn(() => this.collect(number, timedOut, job.maxBytes));
      const result = await (timedOut ? Promise.race([collected, timeout(COLLECT_MS)]) : collected);
      if (result === 'timeout') throw new UserError('the command has timed out, and the guest does not answer');
      return result;
    } finally {
      done.abort();
      this.waiting.delete(number);
      this.sessions.delete(session);
    }
  }

  /** The ports carry one job's files at a time. */
  private inTurn<T>(transfer: () => Promise<T>): Promise<T> {
    const done = this.lastTransfer.then(transfer);
    this.lastTransfer = done.catch(() => {});
    return done;
  }

  private async collect(number: number, timedOut: boolean, maxBytes: number): Promise<JobResult> {
    const { guest } = this;
    // Any size is over -1.
    const text = await guest.shells.command.run(collectScript(number, timedOut ? -1 : maxBytes));
    const [stdoutBytes, stderrBytes, status] = text.split('\n').map(Number);
    while (this.receivedBytes < stdoutBytes + stderrBytes) await guest.whileRunning(once(guest.port('stdout'), 'data'));
    const bytes = Buffer.concat(this.received);
    this.received = [];
    this.receivedBytes = 0;
    const [stdout, stderr] = [bytes.subarray(0, stdoutBytes), bytes.subarray(stdoutBytes)].map((part) =>
      part.toString('utf8', 0, maxBytes),
    );
    if (timedOut) return { status, stdout, stderr, killed: 'timeout' };
    return { status, stdout, stderr, ...(Math.max(stdoutBytes, stderrBytes) > maxBytes && { killed: 'output' }) };
  }
}
