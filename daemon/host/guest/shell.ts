/** One of BusyBox's shells in a guest, which runs scripts in turn. */
import { randomUUID } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';

/** Of what one script prints, the end is kept. */
const MOST_CHARACTERS = 2 ** 20;

/** As words of a script. */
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
    /** Rejects when the guest has gone. */
    private readonly during: <T>(work: Promise<T>) => Promise<T>,
  ) {
    port.setEncoding('utf8').on('data', (text: string) => {
      this.text = (this.text + text).slice(-MOST_CHARACTERS);
      for (let end; (end = this.ending.exec(this.text)); this.text = this.text.slice(end.index + end[0].length)) {
        this.waiting.shift()?.(Number(end[1]), this.text.slice(0, end.index));
      }
    });
  }

  /** Gives the script's status and all that it printed. */
  attempt(script: string): Promise<{ status: number; text: string }> {
    return this.send(`(\n${script}\n) </dev/null 2>&1; echo ${this.mark} $?`);
  }

  /** Stops at the first command that fails, and rejects. */
  async run(script: string): Promise<string> {
    const { status, text } = await this.attempt(`set -e\n${script}`);
    if (status === 0) return text;
    throw new UserError(`the guest failed: ${printable(text.trim().split('\n').at(-1) || `status ${status}`)}`);
  }

  /** Has the shell give way to another on the same port. That one is to run `$1` before it reads from there. */
  async replace(command: string): Promise<void> {
    await this.send(`exec ${command} 'echo ${this.mark} 0'`);
  }

  private send(line: string): Promise<{ status: number; text: string }> {
    this.port.write(`${line}\n`);
    return this.during(new Promise((resolve) => this.waiting.push((status, text) => resolve({ status, text }))));
  }
}
