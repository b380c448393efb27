/** Starts a daemon for a test, and gives it the library's methods. */
import { TEXT, verify } from '../../base/shapes.js';
import { execute, findHub } from '../../service/control/commands.js';
import type { DaemonStatus } from '../../service/control/status.js';
import { PrivateDaemon } from '../live/private-daemon.js';
import { type Session, startSession } from '../live/session.js';
import { liveHub } from './live-hub.js';
import { type CheckedOptions, DAEMON_OPTIONS, flagsOf, withOptions } from './live-options.js';
import type { DaemonOptions, LiveDaemon } from './live-types.js';

export function openDaemon(given: DaemonOptions): Promise<LiveDaemon> {
  const options = verify('options', DAEMON_OPTIONS, given);
  return startSession(options.timeoutMs, async (session) =>
    liveDaemon(session, await startPrivately(session, options)),
  );
}

/** Resolves when a host can attach each hub. The daemon stops with the session. */
export async function startPrivately(session: Session, options: CheckedOptions): Promise<PrivateDaemon> {
  const daemon = new PrivateDaemon(flagsOf(options), {
    quiet: true,
    adjust: (settings) => withOptions(settings, options, session.report),
  });
  const started = daemon.service.start();
  session.defer(async () => {
    await started.catch(() => {});
    await daemon.stop();
  });
  await started;
  for (const busid of daemon.busids) await liveHub(session, daemon.service, busid).wait('ready');
  return daemon;
}

export function liveDaemon(session: Session, daemon: PrivateDaemon): LiveDaemon {
  const { service, address, control, warnings, busids } = daemon;
  return {
    ...liveHub(session, service, busids[0]),
    address,
    control,
    warnings,
    monitorUrl: service.monitorUrl,
    hub: (busid) => liveHub(session, service, findHub(service.daemon, verify('busid', TEXT, busid)).busid),
    status: () => session.call(() => execute({ command: 'status' }, service) as Promise<DaemonStatus>),
    reload: () => session.call(service.reload),
    stop: () => session.stop(),
    [Symbol.asyncDispose]: () => session.stop(),
  };
}
