/** Makes the backend that a port's source calls for. */
import type { Log } from '../../../common/log.js';
import type { Source } from '../../base/source.js';
import { loopback } from '../../machine/devices/loopback.js';
import type { Script } from '../../machine/devices/script.js';
import { builtinScript } from '../devices/builtin.js';
import { runLocally } from './local-script.js';
import { type BackendOwner, PortBackend } from './port-backend.js';
import { RemoteBackend } from './remote-backend.js';
import { ScriptBackend } from './script-backend.js';
import { ScriptProcess } from './script-process.js';

class LoopbackBackend extends PortBackend {
  override peripheral = loopback();
  protected override state = 'a serial port that echoes';
}

/** `last` is the port's previous backend. */
export function createBackend(source: Source, log: Log, port: BackendOwner, last?: PortBackend): PortBackend {
  switch (source.kind) {
    case 'usbip':
      return new RemoteBackend(source, log, port, last);
    case 'script':
      return new ScriptBackend(source, log, port, (owner, scriptLog) => new ScriptProcess(source, scriptLog, owner));
    case 'object':
      return new ScriptBackend(source, log, port, (owner) => runLocally(source.script as Script, owner));
    case 'loopback':
      return new LoopbackBackend(source, log, port);
    default:
      return new ScriptBackend(source, log, port, (owner) => runLocally(builtinScript(source, port.busid), owner));
  }
}
