/** A BusyBox shell in a QEMU guest. It runs one script at a time, and prints a marker and the status after each. */
import { randomUUID } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';

/** Only the last part of a script's output is kept. */
const MAX_OUTPUT_CHARACTERS = 2 ** 20;

/** Quotes each word for the shell, and joins them with spaces. */
export function quoted(...words: readonly string[]): string {
  return words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
}

export class GuestShell {
  private readonly mark = randomUUID();
  private readonly ending = new RegExp(`${this.mark} (\\d+)\n`);
  private readonly waiting: ((status: number, text: string) => void)[] = [];
  private text = '';

  constructor(
    private readonly port: Duplex,
    /** Waits for `work`, but rejects if the guest ends first. */
    private readonly whileRunning: <T>(work: Promise<T>) => Promise<T>,
  ) {
    port.setEncoding('utf8').on('data', (text: string) => {
      this.text = (this.text + text).slice(-MAX_OUTPUT_CHARACTERS);
      for (let end = this.ending.exec(this.text); end; end = this.ending.exec(this.text)) {
        this.waiting.shift()?.(Number(end[1]), this.text.slice(0, end.index));
        this.text = this.text.slice(end.index + end[0].length);
      }
    });
  }

  /** Runs a script, and returns its exit status and output, whether it fails or not. */
  attempt(script: string): Promise<{ status: number; text: string }> {
    return this.send(`(\n${script}\n) </dev/null 2>&1; echo ${this.mark} $?`);
  }

  /** Runs a script and returns its output. Rejects at the first command that fails. */
  async run(script: string): Promise<string> {
    const { status, text } = await this.attempt(`set -e\n${script}`);
    if (status === 0) return text;
    throw new UserError(`the guest failed: ${printable(text.trim().split('\n').at(-1) || `status ${status}`)}`);
  }

  /** Execs `command`, which must evaluate the argument added here and then run a new shell on the same port. */
  async replace(command: string): Promise<void> {
    await this.send(`exec ${command} 'echo ${this.mark} 0'`);
  }

  private send(line: string): Promise<{ status: number; text: string }> {
    this.port.write(`${line}\n`);
    return this.whileRunning(new Promise((resolve) => this.waiting.push((status, text) => resolve({ status, text }))));
  }
}
