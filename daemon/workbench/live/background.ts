/**
 * Runs code whose sockets, timers, threads and child processes do not keep this process alive, and nor do any that
 * their callbacks make later. A daemon makes these in many places, and its devices are anyone's code, so they are
 * unreferenced here, as Node reports each one.
 */
import { AsyncResource, createHook, executionAsyncResource } from 'node:async_hooks';

/** The types of resource that last, and have `unref`. Requests and immediates end by themselves. */
const LASTING = /^(Timeout|WORKER|MESSAGEPORT|(TCP|PIPE)(SERVER)?WRAP|(PROCESS|UDP|FSEVENT)WRAP)$/;

const inBackground = new WeakSet<object>();
/** The async ids of servers. An accepted connection is made outside any callback, and has its server as its trigger. */
const servers = new Set<number>();
/** The function that stops each open `Background`. */
const open = new Set<() => void>();

const hook = createHook({
  init(id, type, triggerId, resource: { unref?(): void }) {
    if (!inBackground.has(executionAsyncResource()) && !servers.has(triggerId)) return;
    inBackground.add(resource);
    if (type.endsWith('SERVERWRAP')) servers.add(id);
    // The resource is not fully constructed yet.
    if (LASTING.test(type)) process.nextTick(() => resource.unref?.());
  },
});

function stopAll(): void {
  for (const stop of open) stop();
}

export class Background {
  private readonly scope = new AsyncResource('m8hub');

  /** Until `close`, `onIdle` is called when the process has nothing else to do, and is about to exit. */
  constructor(private readonly onIdle: () => void) {
    if (open.size === 0) {
      hook.enable();
      process.on('beforeExit', stopAll);
    }
    open.add(onIdle);
    inBackground.add(this.scope);
  }

  run<T>(work: () => T): T {
    return this.scope.runInAsyncScope(work);
  }

  close(): void {
    open.delete(this.onIdle);
    if (open.size > 0) return;
    hook.disable();
    servers.clear();
    process.off('beforeExit', stopAll);
  }
}
