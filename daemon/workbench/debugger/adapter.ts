/** A debugging session from its start to its end: it takes the editor's requests in turn, and tells it what happens. */
import { type Readable, Writable } from 'node:stream';
import { DebugSession, Event, InitializedEvent, OutputEvent, Response, TerminatedEvent } from '@vscode/debugadapter';
import type { DebugProtocol as Dap } from '@vscode/debugprotocol';
import { quote } from '../../../common/text.js';
import { messageOf, UserError } from '../../../common/errors.js';
import type { Stop, DebuggeeEvent } from '../../machine/probes/agent/protocol.js';
import { logPointGate } from '../../service/control/debuggee.js';
import { Breakpoints } from './breakpoints.js';
import { CAPABILITIES } from './capabilities.js';
import { RecordingDebuggee } from './recording-debuggee.js';
import { Program } from './program.js';
import { Requests } from './requests.js';
import { describeAnswer } from './send.js';
import { attach, type FlagParser, launch, type Started } from './start.js';

const THREAD = { id: 1, name: 'CY7C65113C' };
const REASONS: Readonly<Record<Stop['reason'], string>> = {
  pause: 'pause',
  step: 'step',
  goto: 'goto',
  address: 'breakpoint',
  data: 'data breakpoint',
  diagnostic: 'exception',
  request: 'exception',
};

type Handlers = Record<string, ((parameters: unknown) => unknown) | undefined>;

export class DebugAdapter extends DebugSession {
  private session: (Started & { requests: Requests; breakpoints: Breakpoints }) | undefined;
  /** Requests and events wait in one queue, so that no event overtakes the response to the request that caused it. */
  private queue: Promise<unknown> = Promise.resolve();
  private output!: Writable;
  private lastStop: Stop | undefined;
  private awaitsEntry = false;

  constructor(private readonly parseFlags: FlagParser) {
    super();
  }

  /** Resolves when the editor has gone and the debuggee has been closed. */
  async serve(input: Readable, output: Writable): Promise<void> {
    const over = new Promise((resolve) => this.once('over', resolve));
    this.start(input, (this.output = output));
    await over;
    input.destroy();
    await this.release();
    // A launch that was still under way leaves a debuggee, which must be closed too.
    await this.queue;
    await this.release();
  }

  override shutdown(): void {
    this.emit('over');
  }

  protected override dispatchRequest(request: Dap.Request): void {
    // A disconnect must not wait behind a request that a stopped daemon will never answer.
    if (request.command === 'disconnect') void this.respond(request).then(() => this.shutdown());
    else this.queue = this.queue.then(() => this.respond(request));
  }

  private async respond(request: Dap.Request): Promise<void> {
    const response: Dap.Response = new Response(request);
    try {
      response.body = await this.handle(request.command, request.arguments);
    } catch (error) {
      const message = messageOf(error);
      const showUser = request.command === 'launch' || request.command === 'attach';
      // Editors fill in whatever `format` has in braces, so the text goes as a variable. A few show `format` as it is.
      const detail = message.includes('{') ? { format: '{text}', variables: { text: message } } : { format: message };
      Object.assign(response, { success: false, message, body: { error: { id: 1, showUser, ...detail } } });
    }
    this.sendResponse(response);
  }

  private async handle(command: string, parameters: unknown): Promise<unknown> {
    switch (command) {
      case 'initialize': {
        const { linesStartAt1, pathFormat = 'path' } = (parameters ?? {}) as Dap.InitializeRequestArguments;
        if (linesStartAt1 === false || pathFormat !== 'path')
          throw new UserError('m8hub needs plain paths, and lines counted from 1');
        return CAPABILITIES;
      }
      case 'launch':
        return this.begin(() => launch(parameters, this.parseFlags, this.logOutput()));
      case 'attach':
        await this.begin(() => attach(parameters, (text) => this.sendEvent(new OutputEvent(text, 'console'))));
        // Without this, an editor restarts with a new session. That is better after a launch, which rereads the source.
        return this.sendEvent(new Event('capabilities', { capabilities: { supportsRestartRequest: true } }));
      case 'configurationDone':
        return this.startRunning();
      case 'threads':
        return { threads: [THREAD] };
      case 'exceptionInfo':
        return { exceptionId: this.lastStop?.reason, description: this.lastStop?.text, breakMode: 'always' };
      case 'disconnect':
        return this.release();
    }
    if (command === 'constructor' || !Object.hasOwn(Requests.prototype, command))
      throw new UserError(`m8hub has no request ${quote(command)}`);
    if (!this.session) throw new UserError('there is no firmware to debug; launch or attach first');
    return (this.session.requests as unknown as Handlers)[command]?.(parameters ?? {});
  }

  /** The stream waits for the editor to read, so that the log's own limit on waiting lines applies. */
  private logOutput(): Writable {
    return new Writable({
      write: (line, _encoding, done) => {
        this.sendEvent(new OutputEvent(String(line), 'stdout'));
        if (this.output.writableNeedDrain) this.output.once('drain', done);
        else done();
      },
    });
  }

  private async begin(start: () => Promise<Started>): Promise<void> {
    if (this.session) throw new UserError('this adapter has a debuggee already');
    const started = await start();
    const { debuggee } = started;
    const program = new Program(debuggee.firmware, debuggee.folder);
    const breakpoints = new Breakpoints(program, debuggee);
    this.session = { ...started, breakpoints, requests: new Requests(debuggee, program, breakpoints) };
    const admit = logPointGate(this.output);
    debuggee.events.listen((event) => {
      const admitted = admit(event);
      if (admitted) this.queue = this.queue.then(() => this.forward(admitted));
    });
    if (debuggee instanceof RecordingDebuggee)
      this.sendEvent(new Event('capabilities', { capabilities: { supportsStepBack: true } }));
    this.sendEvent(new InitializedEvent());
  }

  private async startRunning(): Promise<void> {
    if (!this.session?.first) return;
    const { debuggee, first, noDebug } = this.session;
    this.session = { ...this.session, first: undefined };
    this.awaitsEntry = first !== 'go';
    if (noDebug) await debuggee.order({ order: 'breakpoints', breakpoints: [] });
    await debuggee.order(first === 'step' ? { order: 'step', way: 'in', within: [] } : { order: first });
  }

  private forward(event: DebuggeeEvent): void {
    const say = (text?: string): void => {
      if (text) this.sendEvent(new OutputEvent(`${text}\n`));
    };
    if (!this.session) return;
    switch (event.event) {
      case 'logged':
        return say(this.session.breakpoints.logLine(event.breakpoint, event.values));
      case 'answered':
        return say(describeAnswer(event));
      case 'flooded':
        return say('log points are hit too often; some lines are left out');
      case 'ended':
        say(event.reason);
        void this.release();
        return this.sendEvent(new TerminatedEvent());
      case 'stopped': {
        const { text, breakpoints: hitBreakpointIds } = event;
        const reason = this.awaitsEntry && hitBreakpointIds.length === 0 ? 'entry' : REASONS[event.reason];
        this.awaitsEntry = false;
        this.lastStop = event;
        say(text);
        const body = {
          reason,
          description: text,
          text,
          hitBreakpointIds,
          threadId: THREAD.id,
          allThreadsStopped: true,
        };
        return this.sendEvent(new Event('stopped', body));
      }
    }
  }

  private async release(): Promise<void> {
    const { session } = this;
    this.session = undefined;
    await session?.debuggee.close();
  }
}
