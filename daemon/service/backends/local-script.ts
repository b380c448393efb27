/** Runs a script in this process, in wall time. */
import { messageOf, UserError } from '../../../common/errors.js';
import type { Peripheral } from '../../../descriptors/transfer.js';
import { RunningScript, type ScriptPort } from '../../machine/bench/running-script.js';
import type { Script } from '../../machine/devices/script.js';

/** The script is asked again about a transfer that it has NAKed after one frame. */
const RETRY_MS = 1;

export interface ScriptDevice extends Peripheral {
  /** Its device descriptor. */
  readonly descriptor: Uint8Array;
}

export interface ScriptOwner extends Omit<ScriptPort, 'replace' | 'after'> {
  /** This device is to be on the port, or none, once the host has the answers of the one before it. */
  replace(device: ScriptDevice | undefined): void;
}

/** A script that is running, here or in a process of its own. */
export interface ScriptRunner {
  /** Calls one of its actions. Rejects with a UserError if that throws. */
  act(name: string, parameters: readonly unknown[]): Promise<unknown>;
  stop(): void;
}

/** Throws a TypeError if the script is not valid. */
export function runLocally(script: Script, owner: ScriptOwner): ScriptRunner {
  let retrying: NodeJS.Timeout | undefined;
  function retrySoon(): void {
    retrying ??= setTimeout(() => {
      retrying = undefined;
      running.device?.retry();
    }, RETRY_MS);
  }
  const running = new RunningScript(script, {
    ...owner,
    after(ms, callback) {
      const timer = setTimeout(callback, ms);
      return () => clearTimeout(timer);
    },
    replace(device) {
      device?.retryNeeded.listen(retrySoon);
      owner.replace(device);
    },
  });
  running.start();
  return {
    async act(name, parameters) {
      try {
        return await running.act(name, parameters);
      } catch (error) {
        throw new UserError(messageOf(error), { cause: error });
      }
    },
    stop() {
      clearTimeout(retrying);
      running.stop();
    },
  };
}
