/**
 * The entry point of a device script's process, whose arguments are the script's path and its query. If the script
 * throws, the process ends and Node prints the stack.
 */
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../../common/errors.js';
import type { Awaitable, Script } from '../../machine/devices/script.js';
import { checkScript } from '../../machine/bench/script.js';
import { Bridge } from '../../runtime/bridge.js';
import { runLocally, type ScriptDevice } from './local-script.js';
import { killFamily } from '../processes/kill.js';
import type { FromScript, ToScript } from './script-messages.js';

interface ScriptModule {
  readonly default?: Script | ((parameters: Record<string, string>) => Awaitable<Script>);
}

const send: (message: FromScript) => void = process.send!.bind(process);
// Some packages send messages to the parent process if they find `process.send`.
delete process.send;

/** An invalid export is reported without a stack, since that would show none of the script's code. */
function refuse(reason: string): never {
  send({ type: 'failing', reason });
  process.exit(1);
}

async function load(path: string, query: string): Promise<Script> {
  const exported = ((await import(pathToFileURL(path).href)) as ScriptModule).default;
  if (exported === undefined) refuse('it has no default export; write export default { idVendor, … }');
  if (typeof exported !== 'function' && query) {
    refuse('it takes no arguments; write export default (args) => ({ idVendor, … })');
  }
  const script =
    typeof exported === 'function' ? await exported(Object.fromEntries(new URLSearchParams(query))) : exported;
  try {
    checkScript(script, () => {});
  } catch (error) {
    refuse(messageOf(error));
  }
  return script;
}

process.on('disconnect', () => process.exit());
// A detached child with an environment of its own can be found only while its parent lives.
process.on('exit', () => killFamily(process.pid));
process.on('uncaughtExceptionMonitor', (error) => send({ type: 'failing', reason: `it threw: ${messageOf(error)}` }));

const bridge = new Bridge(send);
let lastNumber = 0;

/** Each device has a number of its own, so that a transfer for the one before it cannot reach it. */
function replace(device: ScriptDevice | undefined): void {
  bridge.offered.clear();
  if (!device) return send({ type: 'replace' });
  bridge.offered.set(++lastNumber, device);
  const { speed, descriptor, configurations } = device;
  send({ type: 'replace', offer: { device: lastNumber, speed, descriptor, configurations } });
}

const runner = runLocally(await load(process.argv[2], process.argv[3]), {
  replace,
  wake: () => send({ type: 'wake' }),
  warn: (message) => send({ type: 'warn', message }),
  failed(error) {
    throw error;
  },
});

async function act({ id, name, parameters }: Extract<ToScript, { type: 'act' }>): Promise<void> {
  try {
    send({ type: 'acted', id, json: JSON.stringify(await runner.act(name, parameters)) });
  } catch (error) {
    send({ type: 'acted', id, error: messageOf(error) });
  }
}

process.on('message', (message: ToScript) => {
  if (message.type === 'ping') send(message);
  else if (message.type === 'act') void act(message);
  else bridge.receive(message);
});
