/** The faults that last until they are ended. They are the board's, so each new machine gets them. */
import { isTransferFault, faultKey } from '../../machine/ports/transfer-fault.js';
import type { Fault } from '../../machine/export/faults.js';
import type { Supervisor } from '../../runtime/supervisor.js';

export class StandingFaults {
  /** By what each acts on. */
  private readonly standing = new Map<string, Fault>();

  constructor(private readonly supervisor: Supervisor) {
    supervisor.restarted.listen(() => {
      for (const [place, fault] of this.standing) {
        const sensed =
          fault.kind !== 'over-current' || supervisor.settings.wiring.overCurrent[fault.port - 1] !== 'none';
        if (sensed) supervisor.handle.notify('inject', fault);
        else this.standing.delete(place);
      }
    });
    supervisor.events.listen((event) => {
      const finishedFault = event.type === 'notice' && event.notice.finishedFault;
      // It may come in one batch with the answer for which `inject` waits, and must keep its place after that.
      if (finishedFault) queueMicrotask(() => this.standing.delete(faultKey(finishedFault)));
    });
  }

  get list(): Fault[] {
    return [...this.standing.values()];
  }

  /** Takes faults of every kind. Rejects if one could have no effect. */
  async inject(fault: Fault): Promise<void> {
    await this.supervisor.handle.call('inject', fault);
    const note = (place: string, stands: boolean): void =>
      void (stands ? this.standing.set(place, fault) : this.standing.delete(place));
    if (fault.kind === 'clear') this.standing.clear();
    else if (fault.kind === 'pin') note(fault.pin, fault.level !== 'release');
    else if (fault.kind === 'over-current') note(`sensor ${fault.port}`, fault.on);
    else if (isTransferFault(fault)) note(faultKey(fault), fault.rate !== 0);
  }
}
