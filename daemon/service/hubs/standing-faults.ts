/** The injected faults that last until the user ends them. They belong to the board, so each new machine gets them. */
import { isTransferFault, faultKey } from '../../machine/ports/transfer-fault.js';
import type { Fault } from '../../machine/export/faults.js';
import type { Supervisor } from '../../runtime/supervisor.js';

export class StandingFaults {
  /** Keyed by what the fault acts on, so that a later fault on the same target replaces it. */
  private readonly standing = new Map<string, Fault>();

  constructor(private readonly supervisor: Supervisor) {
    supervisor.restarted.listen(() => {
      for (const [key, fault] of this.standing) {
        const stillApplies =
          fault.kind !== 'over-current' || supervisor.settings.wiring.overCurrent[fault.port - 1] !== 'none';
        if (stillApplies) supervisor.handle.notify('inject', fault);
        else this.standing.delete(key);
      }
    });
    supervisor.events.listen((event) => {
      const finishedFault = event.type === 'notice' && event.notice.finishedFault;
      // This event may arrive in one batch with the reply that `inject` awaits. The deletion is deferred so that it
      // happens after `inject` has added the fault.
      if (finishedFault) queueMicrotask(() => this.standing.delete(faultKey(finishedFault)));
    });
  }

  get list(): Fault[] {
    return [...this.standing.values()];
  }

  /** Injects a fault of any kind, and keeps it if it is a lasting one. Rejects if it could have no effect. */
  async inject(fault: Fault): Promise<void> {
    await this.supervisor.handle.call('inject', fault);
    const update = (key: string, isActive: boolean): void => {
      if (isActive) this.standing.set(key, fault);
      else this.standing.delete(key);
    };
    if (fault.kind === 'clear') this.standing.clear();
    else if (fault.kind === 'pin') update(fault.pin, fault.level !== 'release');
    else if (fault.kind === 'over-current') update(`sensor ${fault.port}`, fault.on);
    else if (isTransferFault(fault)) update(faultKey(fault), fault.rate !== 0);
  }
}
