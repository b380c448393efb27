/** The editor's requests about a debuggee, each under its name in the protocol. A method returns its response's body. */
import type { DebugProtocol as Dap } from '@vscode/debugprotocol';
import { hex } from '../../../common/hex.js';
import { VECTORS } from '../../../firmware/flow.js';
import { quote } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import { evaluate, REGISTERS } from '../../machine/probes/agent/formula.js';
import type { Snapshot } from '../../machine/probes/agent/protocol.js';
import type { Debuggee } from '../../service/control/debuggee.js';
import { type Breakpoints, onAddress, type Outcomes } from './breakpoints.js';
import { DebugConsole } from './console.js';
import { addressIn, compile, placeIn, showValue, viewOf } from './expression.js';
import { instructionsAround, parseReference, placeAt, readMemory, referenceTo } from './memory.js';
import type { Program } from './program.js';
import { asRecording } from './goto.js';
import { scopes, Variables } from './variables.js';

type Body<Response extends Dap.Response> = Promise<Response['body']>;

export class Requests {
  readonly #debuggee: Debuggee;
  readonly #program: Program;
  readonly #breakpoints: Breakpoints;
  readonly #console: DebugConsole;

  constructor(debuggee: Debuggee, program: Program, breakpoints: Breakpoints) {
    this.#debuggee = debuggee;
    this.#program = program;
    this.#breakpoints = breakpoints;
    this.#console = new DebugConsole(program, breakpoints, debuggee);
  }

  setBreakpoints({ source, breakpoints = [] }: Dap.SetBreakpointsArguments): Promise<Outcomes> {
    return this.#breakpoints.replace(`source ${source.sourceReference || source.path}`, breakpoints, ({ line }) => ({
      on: 'address',
      addresses: this.#program.startsOf(source, line),
    }));
  }

  setFunctionBreakpoints({ breakpoints }: Dap.SetFunctionBreakpointsArguments): Promise<Outcomes> {
    return this.#breakpoints.replace('labels', breakpoints, ({ name }) => onAddress(addressIn(name, this.#program)));
  }

  setInstructionBreakpoints({ breakpoints }: Dap.SetInstructionBreakpointsArguments): Promise<Outcomes> {
    return this.#breakpoints.replace('instructions', breakpoints, ({ instructionReference, offset }) =>
      onAddress(parseReference(instructionReference, offset)),
    );
  }

  /** The filters' conditions are words to look for, not expressions. */
  setExceptionBreakpoints({ filters, filterOptions = [] }: Dap.SetExceptionBreakpointsArguments): Promise<Outcomes> {
    const wanted = [...filters.map((filterId) => ({ filterId, condition: '' })), ...filterOptions].map(
      ({ filterId, condition = '' }) => ({ on: filterId, words: condition, condition: undefined }),
    );
    return this.#breakpoints.replace('exceptions', wanted, ({ on, words }) => {
      if (on === 'diagnostic' || on === 'request') return { on, words };
      throw new UserError(`there is no filter ${quote(on)}`);
    });
  }

  async dataBreakpointInfo({
    variablesReference,
    name,
  }: Dap.DataBreakpointInfoArguments): Body<Dap.DataBreakpointInfoResponse> {
    const snapshot = await this.#look();
    const expression = variablesReference ? this.#expressionOf(variablesReference, name, snapshot) : name;
    const place = expression && placeIn(expression, this.#program, viewOf(snapshot));
    if (!place) return { dataId: null, description: 'only RAM and I/O registers can be watched' };
    return { dataId: referenceTo(place), description: expression, accessTypes: ['read', 'write', 'readWrite'] };
  }

  setDataBreakpoints({ breakpoints }: Dap.SetDataBreakpointsArguments): Promise<Outcomes> {
    return this.#breakpoints.replace('data', breakpoints, ({ dataId, accessType = 'write' }) => {
      const place = placeAt(parseReference(dataId));
      if (!place) throw new UserError('only RAM and I/O registers can be watched');
      return { on: 'data', ...place, access: accessType };
    });
  }

  async continue(): Body<Dap.ContinueResponse> {
    await this.#debuggee.order({ order: 'go' });
    return { allThreadsContinued: true };
  }

  async pause(): Promise<void> {
    await this.#debuggee.order({ order: 'pause' });
  }

  async restart(): Promise<void> {
    await this.#debuggee.order({ order: 'restart' });
  }

  next({ granularity }: Dap.NextArguments): Promise<void> {
    return this.#step('over', granularity);
  }

  stepIn({ granularity }: Dap.StepInArguments): Promise<void> {
    return this.#step('in', granularity);
  }

  stepOut(): Promise<void> {
    return this.#step('out', 'instruction');
  }

  stepBack({ granularity }: Dap.StepBackArguments): void {
    const lineOf = (address: number): Set<number> => new Set(this.#program.addressesOfLine(address));
    asRecording(this.#debuggee).stepBack(granularity === 'instruction' ? undefined : lineOf);
  }

  reverseContinue(): void {
    asRecording(this.#debuggee).reverse();
  }

  async stackTrace({ startFrame = 0, levels }: Dap.StackTraceArguments): Body<Dap.StackTraceResponse> {
    const frames = (await this.#look()).frames.map(({ address, interrupt }, id) => ({
      id,
      name: this.#program.nameOf(address) + (interrupt ? `, interrupted by ${VECTORS[interrupt]}` : ''),
      instructionPointerReference: hex(address, 4),
      ...{ line: 0, column: 1, ...this.#program.lineOf(address) },
    }));
    return {
      stackFrames: frames.slice(startFrame, levels ? startFrame + levels : undefined),
      totalFrames: frames.length,
    };
  }

  source({ source, sourceReference }: Dap.SourceArguments): Dap.SourceResponse['body'] {
    return { content: this.#program.textOf(source?.sourceReference ?? sourceReference) };
  }

  scopes(): Dap.ScopesResponse['body'] {
    return { scopes: scopes() };
  }

  async variables({ variablesReference }: Dap.VariablesArguments): Body<Dap.VariablesResponse> {
    return { variables: new Variables(this.#program, await this.#look()).childrenOf(variablesReference) };
  }

  async evaluate({ expression, context }: Dap.EvaluateArguments): Body<Dap.EvaluateResponse> {
    const said = context === 'repl' ? await this.#console.run(expression.trim()) : undefined;
    if (said !== undefined) return { result: said, variablesReference: 0 };
    const snapshot = await this.#look();
    const view = viewOf(snapshot);
    const place = placeIn(expression, this.#program, view);
    if (!place) return { result: showValue(evaluate(compile(expression, this.#program), view)), variablesReference: 0 };
    const variables = new Variables(this.#program, snapshot);
    const { value, type, variablesReference, memoryReference } = variables.at(expression, place);
    return { result: value, type, variablesReference, memoryReference };
  }

  async setVariable({ variablesReference, name, value }: Dap.SetVariableArguments): Body<Dap.SetVariableResponse> {
    const expression = this.#expressionOf(variablesReference, name, await this.#look());
    if (!expression) throw new UserError(`${quote(name)} cannot be changed by itself`);
    return this.setExpression({ expression, value });
  }

  async setExpression({ expression, value: text }: Dap.SetExpressionArguments): Body<Dap.SetExpressionResponse> {
    const view = viewOf(await this.#look());
    const value = evaluate(compile(text, this.#program), view);
    const place = placeIn(expression, this.#program, view);
    const register = REGISTERS.find((name) => name === expression.trim().toUpperCase());
    if (register !== 'PC' && (value > 0xff || value < -0x100))
      throw new UserError(`${showValue(value)} does not fit in a byte`);
    if (place) await this.#debuggee.order({ order: 'write', ...place, bytes: [value & 0xff] });
    else if (register) await this.#debuggee.order({ order: 'set', register, value });
    else throw new UserError(`${quote(expression)} is not a register or a byte of memory`);
    const { result, ...rest } = await this.evaluate({ expression });
    return { value: result, ...rest };
  }

  async readMemory({ memoryReference, offset, count }: Dap.ReadMemoryArguments): Body<Dap.ReadMemoryResponse> {
    const address = parseReference(memoryReference, offset);
    const bytes = readMemory(address, count, await this.#look(), this.#program);
    return {
      address: address < 0 ? `${address}` : hex(address, 4),
      data: bytes.toString('base64'),
      unreadableBytes: count - bytes.length,
    };
  }

  async writeMemory({ memoryReference, offset, data }: Dap.WriteMemoryArguments): Body<Dap.WriteMemoryResponse> {
    const address = parseReference(memoryReference, offset);
    const bytes = [...Buffer.from(data, 'base64')];
    const place = placeAt(address);
    if (!place || placeAt(address + bytes.length - 1)?.space !== place.space)
      throw new UserError('only RAM and I/O registers can be written');
    await this.#debuggee.order({ order: 'write', ...place, bytes });
    return { bytesWritten: bytes.length };
  }

  disassemble({
    memoryReference,
    offset,
    instructionOffset = 0,
    instructionCount,
  }: Dap.DisassembleArguments): Dap.DisassembleResponse['body'] {
    const anchor = parseReference(memoryReference, offset);
    return { instructions: instructionsAround(anchor, instructionOffset, instructionCount, this.#program) };
  }

  async #look(): Promise<Snapshot> {
    return (await this.#debuggee.order({ order: 'look' })) as Snapshot;
  }

  async #step(way: 'in' | 'over' | 'out', granularity: Dap.SteppingGranularity | undefined): Promise<void> {
    const within =
      granularity === 'instruction' ? [] : this.#program.addressesOfLine((await this.#look()).registers.PC);
    await this.#debuggee.order({ order: 'step', way, within });
  }

  #expressionOf(reference: number, name: string, snapshot: Snapshot): string | undefined {
    return new Variables(this.#program, snapshot).childrenOf(reference).find((child) => child.name === name)
      ?.evaluateName;
  }
}
