/** The console's `send` command. It parses the words into a transfer, and describes the answer. */
import * as hub from '../../../descriptors/hub.js';
import { DEVICE_BYTES } from '../../../descriptors/parse.js';
import { describeRequest } from '../../../descriptors/print.js';
import { lowerHex } from '../../../common/hex.js';
import * as standard from '../../../descriptors/setup.js';
import { DescriptorType, DIRECTION_IN, Request, request, type Setup } from '../../../descriptors/setup.js';
import { describeStatus } from '../../../descriptors/transfer.js';
import { UserError } from '../../../common/errors.js';
import { lookUp, refuse } from '../../base/words.js';
import { type AgentEvent, MAX_SENT_BYTES, type Order } from '../../machine/probes/agent/protocol.js';
import { addressIn } from './expression.js';
import type { Program } from './program.js';

type Send = Extract<Order, { order: 'send' }>;
type Names = Readonly<Record<string, number>>;

const LAST_ENDPOINT = 15;
const ANY_DESCRIPTOR_BYTES = 255;
/** The size of the chip's FIFOs after a reset. */
const PACKET_BYTES = 8;

/** The words after `send`. A number may be any constant expression without spaces. */
class Words {
  private readonly words: string[];

  constructor(
    line: string,
    private readonly program: Program,
  ) {
    this.words = line.match(/"[^"]*"|[^\s,]+/g) ?? [];
  }

  /** Takes the next word if it is one of these. */
  choice<const T extends string>(names: readonly T[]): T | undefined {
    const name = lookUp(names)(this.words[0]);
    if (name) this.words.shift();
    return name;
  }

  number(what: string, most: number, names: Names = {}, byDefault?: number): number {
    const name = this.choice(Object.keys(names));
    if (name) return names[name];
    const word = this.words.shift();
    const value = word === undefined ? byDefault : addressIn(word, this.program);
    return value !== undefined && value >= 0 && value <= most ? value : refuse(word, `${what}, from 0 to ${most}`);
  }

  /** Takes all the remaining words, which are numbers or texts in quotes. */
  bytes(): number[] {
    const bytes = [];
    while (this.words.length > 0) {
      if (/^".*"$/s.test(this.words[0])) bytes.push(...Buffer.from(this.words.shift()!.slice(1, -1)));
      else bytes.push(this.number('a byte', 0xff));
      if (bytes.length > MAX_SENT_BYTES)
        throw new UserError(`a transfer from here has at most ${MAX_SENT_BYTES} bytes`);
    }
    return bytes;
  }

  end(): void {
    if (this.words.length > 0) refuse(this.words[0], 'no more words');
  }
}

function portFeature(words: Words, build: (port: number, feature: number) => Setup): Setup {
  const feature = words.number('a feature', 0xffff, hub.PortFeature);
  return build(portIn(words), feature);
}

function portIn(words: Words): number {
  words.choice(['port']);
  return words.number('a port', 0xff);
}

/** Named as `catch request` and the log name them. */
const REQUESTS: Readonly<Record<string, (words: Words) => Setup>> = {
  GET_STATUS: () => request(DIRECTION_IN, Request.GET_STATUS, 0, 0, 2),
  GET_DESCRIPTOR(words) {
    const type = words.number('a type of descriptor', 0xff, DescriptorType);
    const length = type === DescriptorType.DEVICE ? DEVICE_BYTES : ANY_DESCRIPTOR_BYTES;
    return standard.getDescriptor(type, words.number('an index', 0xff, {}, 0), length);
  },
  SET_ADDRESS: (words) => standard.setAddress(words.number('an address', 127)),
  GET_CONFIGURATION: () => request(DIRECTION_IN, Request.GET_CONFIGURATION, 0, 0, 1),
  SET_CONFIGURATION: (words) => standard.setConfiguration(words.number('a configuration', 0xff)),
  GetHubDescriptor: () => hub.getHubDescriptor(ANY_DESCRIPTOR_BYTES),
  GetPortStatus: (words) => hub.getPortStatus(portIn(words)),
  SetPortFeature: (words) => portFeature(words, hub.setPortFeature),
  ClearPortFeature: (words) => portFeature(words, hub.clearPortFeature),
};

export const SEND_HELP = `send REQUEST [VALUES]       with no host attached, make a request: send SetPortFeature PORT_POWER 2
send TYPE REQUEST [VALUE INDEX LENGTH BYTES]
                            or any other, by its fields: send 40h 1 0 0 2 12h 34h
send in ENDPOINT [LENGTH]   read an endpoint
send out ENDPOINT [BYTES]   write to one: send out 2 "text" 0Ah
send function ...           any of these, to the function of a compound device`;

function setupIn(words: Words): Setup {
  const name = words.choice(Object.keys(REQUESTS));
  if (name) return REQUESTS[name](words);
  let bmRequestType;
  try {
    bmRequestType = words.number('bmRequestType', 0xff);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(`${error.message}; send also takes in, out, ${Object.keys(REQUESTS).join(', ')}`);
  }
  return request(
    bmRequestType,
    words.number('bRequest', 0xff, Request),
    words.number('wValue', 0xffff, {}, 0),
    words.number('wIndex', 0xffff, {}, 0),
    words.number('wLength', 0xffff, {}, 0),
  );
}

function transferIn(words: Words): [name: string, transfer: Send['transfer']] {
  const way = words.choice(['in', 'out']);
  if (!way) {
    const setup = setupIn(words);
    const name = describeRequest(setup);
    if (setup.bmRequestType & DIRECTION_IN) return [name, { endpoint: DIRECTION_IN, length: setup.wLength, setup }];
    const data = words.bytes();
    if (data.length !== setup.wLength) {
      throw new UserError(`expected ${setup.wLength} bytes of data, as wLength says, not ${data.length}`);
    }
    return [name, { endpoint: 0, length: data.length, setup, data }];
  }
  const given = words.number('an endpoint', 0xff);
  const number = way === 'in' ? given & ~DIRECTION_IN : given;
  if (number < 1 || number > LAST_ENDPOINT) refuse(given, `an endpoint from 1 to ${LAST_ENDPOINT}`);
  const name = `${way.toUpperCase()} on endpoint ${number}`;
  if (way === 'in') {
    return [name, { endpoint: number | DIRECTION_IN, length: words.number('a length', 0xffff, {}, PACKET_BYTES) }];
  }
  const data = words.bytes();
  return [name, { endpoint: number, length: data.length, data }];
}

export function parseSend(line: string, program: Program): Send {
  const words = new Words(line, program);
  const toFunction = words.choice(['function']) !== undefined;
  const [name, transfer] = transferIn(words);
  words.end();
  return { order: 'send', name: toFunction ? `function: ${name}` : name, toFunction, transfer };
}

export function describeAnswer(answer: Extract<AgentEvent, { event: 'answered' }>): string {
  const { name, status, actualLength, data } = answer;
  const size = actualLength === 0 ? '' : `, ${actualLength} ${actualLength === 1 ? 'byte' : 'bytes'}`;
  const bytes = data.length === 0 ? '' : `: ${data.map((byte) => lowerHex(byte, 2, '')).join(' ')}`;
  return `${name}: ${describeStatus(status)}${size}${bytes}`;
}
