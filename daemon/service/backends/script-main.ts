/** The entry point of a device script's process. If the script throws, the process ends and Node prints the stack. */
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../../common/errors.js';
import { scriptedDevice } from '../../machine/bench/script.js';
import type { Script, ScriptedDevice } from '../../machine/devices/scripted.js';
import { Bridge } from '../../runtime/bridge.js';
import { killFamily } from './script-kill.js';
import { type FromScript, SCRIPT_DEVICE, type ToScript } from './script-messages.js';

const FRAME_MS = 1;

const send: (message: FromScript) => void = process.send!.bind(process);
// Some packages send messages to the parent process if they find `process.send`.
delete process.send;

/** An invalid export is reported without a stack, since that would show none of the script's code. */
function deviceOf(module: { default?: Script }): ScriptedDevice {
  try {
    if (module.default === undefined) throw new Error('it has no default export; write export default { idVendor, … }');
    return scriptedDevice(module.default);
  } catch (error) {
    send({ type: 'failing', reason: messageOf(error) });
    process.exit(1);
  }
}

process.on('disconnect', () => process.exit());
// A detached child with an environment of its own can be found only while its parent lives.
process.on('exit', () => killFamily(process.pid));
process.on('uncaughtExceptionMonitor', (error) => send({ type: 'failing', reason: `it threw: ${messageOf(error)}` }));

const device = deviceOf((await import(pathToFileURL(process.argv[2]).href)) as { default?: Script });
const bridge = new Bridge(send);
bridge.offered.set(SCRIPT_DEVICE, device);
let nextFrame: NodeJS.Timeout | undefined;

/** Retries the transfers that the script has NAKed, once a frame. */
function scheduleRetry(): void {
  if (nextFrame || !device.waiting) return;
  nextFrame = setTimeout(() => {
    nextFrame = undefined;
    device.retry();
    scheduleRetry();
  }, FRAME_MS);
}

process.on('message', (message: ToScript) => {
  if (message.type === 'ping') return send(message);
  bridge.receive(message);
  scheduleRetry();
});
const { speed, descriptor, configurations } = device;
send({ type: 'loaded', script: { speed, descriptor, configurations } });
