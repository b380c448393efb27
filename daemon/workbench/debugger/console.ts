/** Commands for the debug console, which do what an editor has no buttons for. */
import { quote } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import type { Debuggee } from '../../service/control/debuggee.js';
import { type Breakpoints, onAddress, type Options, type Outcomes, type Trigger } from './breakpoints.js';
import { addressIn, placeIn } from './expression.js';
import { RecordingDebuggee } from './recording-debuggee.js';
import type { Program } from './program.js';
import { parseSend, SEND_HELP } from './send.js';
import { goTo, asRecording, GOTO_HELP } from './goto.js';

const BREAKPOINT_HELP = `break LABEL|ADDRESS         stop there
watch PLACE                 stop after a write to a variable, [ADDRESS], a register or io[ADDRESS]
rwatch PLACE, awatch PLACE  after a read; after either
catch request [WORDS]       stop on a USB request, such as: catch request SetPortFeature PORT_RESET
catch diagnostic [WORDS]    stop on a diagnostic
Each of those may end with "if CONDITION".
breakpoints                 list those that were set here
delete NUMBER..., clear     remove some of them, or all`;
const LIVE_HELP = `restart                     take the chip's power away for a moment
${SEND_HELP}`;
const LAST_HELP = 'Anything else is evaluated as an expression.';

const ACCESSES = { watch: 'write', rwatch: 'read', awatch: 'readWrite' } as const;
/** A verb and its arguments. If an operator follows the first word, the line is an expression instead. */
const WORDS = /^(\w+)(?:\s+(?![-+*/%<>=!&|^\s])(.+))?$/s;
const CONDITIONAL = /^(.+?)(?:\s+if\s+(.+))?$/s;

interface Command extends Options {
  readonly verb: string;
  readonly subject: string;
  /** Tells apart two commands with the same text. */
  readonly serial: number;
}

export class DebugConsole {
  /** By the id of each command's breakpoint. */
  private readonly commands = new Map<number, Command>();
  private serial = 0;

  constructor(
    private readonly program: Program,
    private readonly breakpoints: Breakpoints,
    private readonly debuggee: Debuggee,
  ) {}

  /** Returns what to print, or undefined if the line is not a command. */
  async run(line: string): Promise<string | undefined> {
    const recording = this.debuggee instanceof RecordingDebuggee ? this.debuggee : undefined;
    // Neovim keeps "help" for itself.
    if (line === 'help' || line === '?')
      return [BREAKPOINT_HELP, recording ? GOTO_HELP : LIVE_HELP, LAST_HELP].join('\n');
    if (/^(breakpoints|list|info\s+b(reak(points)?)?)$/.test(line)) return this.list();
    if (line === 'clear') return this.delete([...this.commands.keys()]).then(() => 'cleared');
    if (line === 'restart') return this.debuggee.order({ order: 'restart' }).then(() => 'the chip is restarting');
    // A symbol of the firmware wins over a command with the same name.
    if (recording && !this.program.firmware.symbols.has(line)) {
      if (line === 'time') return `${recording.time}, in ${recording.extent}`;
      if (line === 'back') {
        recording.stepBack();
        return 'going back';
      }
    }
    const [, verb, rest = ''] = WORDS.exec(line) ?? [];
    if (verb === 'delete') return this.delete(this.numbersIn(rest)).then(() => 'deleted');
    if (verb === 'goto') return goTo(asRecording(this.debuggee), rest);
    if (verb === 'send') return this.send(rest);
    return rest && /^(break|[ra]?watch|catch)$/.test(verb) ? this.add(verb, rest) : undefined;
  }

  private async send(words: string): Promise<string> {
    await this.debuggee.order(parseSend(words, this.program));
    return 'sent; the answer comes as the chip runs';
  }

  private async add(verb: string, rest: string): Promise<string> {
    const [, subject, condition] = CONDITIONAL.exec(rest)!;
    const command = { verb, subject, condition, serial: this.serial++ };
    const { id, message } = (await this.set([...this.commands.values(), command])).breakpoints.at(-1)!;
    if (id === undefined) throw new UserError(message);
    this.commands.set(id, command);
    return `breakpoint ${id} is set`;
  }

  private list(): string {
    const lines = [...this.commands].map(
      ([id, { verb, subject, condition }]) => `${id}  ${verb} ${subject}${condition ? ` if ${condition}` : ''}`,
    );
    return lines.join('\n') || 'no breakpoints were set here';
  }

  private numbersIn(text: string): number[] {
    const words = text.match(/[^\s,]+/g);
    if (!words) throw new UserError('give the numbers that "breakpoints" shows, or write "clear" to delete all');
    const unknown = words.find((word) => !this.commands.has(Number(word)));
    if (unknown) throw new UserError(`no breakpoint ${quote(unknown)} was set here; "breakpoints" lists them`);
    return words.map(Number);
  }

  private async delete(ids: readonly number[]): Promise<void> {
    for (const id of ids) this.commands.delete(id);
    await this.set([...this.commands.values()]);
  }

  private set(commands: readonly Command[]): Promise<Outcomes> {
    return this.breakpoints.replace('console', commands, (command) => this.triggerOf(command));
  }

  private triggerOf({ verb, subject }: Command): Trigger {
    if (verb === 'break') return onAddress(addressIn(subject, this.program));
    if (verb === 'catch') {
      const [on, ...words] = subject.split(/\s+/);
      if (on === 'request' || on === 'diagnostic') return { on, words: words.join(' ') };
      throw new UserError('write "catch request" or "catch diagnostic"');
    }
    const place = placeIn(subject, this.program);
    if (!place) throw new UserError(`${quote(subject)} is not a variable, [ADDRESS], an I/O register or io[ADDRESS]`);
    return { on: 'data', ...place, access: ACCESSES[verb as keyof typeof ACCESSES] };
  }
}
