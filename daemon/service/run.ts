/** Runs the daemon's process: it starts, reloads on SIGHUP, and stops cleanly on SIGTERM or Ctrl-C. */
import { type Flags, loadSettings, reloadSettings } from './config/settings.js';
import { UserError } from '../../common/errors.js';
import { Service } from './service.js';
import { Notifier } from './systemd.js';

export async function runDaemon(flags: Flags): Promise<void> {
  // Reading the settings has no side effects, so a signal that arrives before the handlers exist may end the process.
  const service = new Service(
    () => loadSettings(flags),
    undefined,
    (signal) => reloadSettings(flags, signal),
  );
  const signalled = new Promise<string>((resolve) =>
    ['SIGINT', 'SIGTERM'].forEach((name) => process.on(name, resolve)),
  );
  const notifier = new Notifier(service.log);
  process.on('SIGHUP', () => {
    service.reload().catch((error) => {
      if (!(error instanceof UserError)) throw error;
    });
  });
  const started = service.start();
  if (!(await Promise.race([started, signalled]))) {
    notifier.notify('READY=1');
    notifier.feedWatchdog(() => service.daemon.alive);
  }
  service.log.info(`stopping on ${await signalled}`);
  notifier.stop();
  await service.stop();
}
