/** Makes the backend that a port's source calls for. */
import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../../common/log.js';
import type { DiskSource } from '../../base/builtin-source.js';
import type { ObjectSource, Source } from '../../base/source.js';
import { loopback } from '../../machine/devices/loopback.js';
import type { Script } from '../../machine/devices/script.js';
import { builtinScript } from '../devices/builtin.js';
import { runLocally, type ScriptOwner, type ScriptRunner } from './local-script.js';
import { type BackendOwner, PortBackend } from './port-backend.js';
import { RemoteBackend } from './remote-backend.js';
import { ScriptBackend } from './script-backend.js';
import { ScriptProcess } from './script-process.js';

class LoopbackBackend extends PortBackend {
  override peripheral = loopback();
  protected override state = 'a serial port that echoes';
}

/** A disk that is plugged in again runs the same script, and so keeps its contents and its faults. */
class DiskBackend extends ScriptBackend {
  private script: Script | undefined;

  constructor(source: DiskSource & Source, log: Log, port: BackendOwner, last?: PortBackend) {
    super(source, log, port, (owner) => {
      this.script ??= builtinScript(source, port.busid);
      return runLocally(this.script, owner);
    });
    // A source that is written out again is a new disk, but a declared name always means the same one.
    const isSame = source.name === undefined ? source === last?.source : isDeepStrictEqual(source, last?.source);
    if (isSame && last instanceof DiskBackend) this.script = last.script;
  }
}

function runObject({ script, onError }: ObjectSource, owner: ScriptOwner): ScriptRunner {
  return runLocally(script as Script, {
    ...owner,
    failed(error) {
      onError?.(error);
      owner.failed(error);
    },
  });
}

/** `last` is the port's previous backend. */
export function createBackend(source: Source, log: Log, port: BackendOwner, last?: PortBackend): PortBackend {
  switch (source.kind) {
    case 'usbip':
      return new RemoteBackend(source, log, port, last);
    case 'script':
      return new ScriptBackend(source, log, port, (owner, scriptLog) => new ScriptProcess(source, scriptLog, owner));
    case 'object':
      return new ScriptBackend(source, log, port, (owner) => runObject(source, owner));
    case 'loopback':
      return new LoopbackBackend(source, log, port);
    case 'disk':
      return new DiskBackend(source, log, port, last);
    default:
      return new ScriptBackend(source, log, port, (owner) => runLocally(builtinScript(source, port.busid, log), owner));
  }
}
