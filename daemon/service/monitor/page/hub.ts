/** The drawing of the hub: its upstream cable, the chip with its pins, and the ports with their buttons. */
import { fill, find, fromTemplate, percent } from './dom.js';
import type { HubState, PinState, PortState, StandingFault } from './state.js';

/** Sends one of `m8hub ctl`'s commands. */
export type Send = (command: object) => void;

const LAMPS = ['powered', 'connected', 'enabled', 'suspended'] as const;
const FAULTS: Readonly<Record<string, object>> = {
  drop: { rate: 0.1 },
  stall: { rate: 0.1 },
  short: { rate: 0.1 },
  damage: { rate: 0.1 },
  delay: { ms: 100 },
};

function describe({ source, device, plugged, product }: PortState): Record<string, string> {
  if (source === null) return { name: 'Empty', detail: '' };
  if (!plugged) return { name: 'Waiting', detail: device ?? source };
  return { name: product ?? source, detail: product ? `${source}: ${device}` : (device ?? '') };
}

export class HubDrawing {
  private readonly ports = new Map<number, HTMLElement>();
  private readonly pins = new Map<string, HTMLElement>();
  private readonly suspend = find<HTMLButtonElement>('#suspend');
  /** The faults on show, as JSON. The list is rebuilt only when they change, so no button is replaced mid-click. */
  private shownFaults = '';

  constructor(private readonly send: Send) {
    find('#clear').onclick = () => this.fault({ kind: 'clear' });
  }

  show(hub: HubState): void {
    const asleep = hub.bus === 'suspended';
    fill(document, {
      host: hub.host ?? 'No host',
      bus: `bus ${hub.bus}, ${percent(hub.busLoad)} busy`,
      product: hub.product ?? 'CY7C65113C',
      identity: `${hub.id} · ${hub.firmware.replace(/.*[\\/]/, '')}`,
      cpu: hub.held ? 'stopped by a debugger' : hub.chip,
      frames: hub.frames.toLocaleString('en'),
      slip: `${Math.round(hub.pacer.slipMs)} ms`,
      watchdog: `${hub.resets.watchdog}`,
    });
    find('#upstream').classList.toggle('live', hub.host !== null);
    find('.cpu').classList.toggle('warning', hub.held || hub.chip === 'halted');
    this.suspend.textContent = asleep ? 'Resume bus' : 'Suspend bus';
    this.suspend.onclick = () => this.fault({ kind: asleep ? 'resume' : 'suspend' });
    this.showFaults(hub.standing);
    for (const pin of hub.pins) this.showPin(pin);
    for (const port of hub.ports) this.showPort(port);
  }

  private fault(fault: object): void {
    this.send({ command: 'fault', fault });
  }

  private showFaults(faults: readonly StandingFault[]): void {
    if (this.shownFaults === JSON.stringify(faults)) return;
    this.shownFaults = JSON.stringify(faults);
    const items = faults.map(({ words, ending }) => {
      const item = fromTemplate('fault');
      fill(item, { words });
      find('button', item).ariaLabel = `End ${words}`;
      find('button', item).onclick = () => this.fault(ending);
      return item;
    });
    find('#faults').replaceChildren(...items);
  }

  private showPin({ name, level, held, role }: PinState): void {
    const element = (this.pins.get(name) ?? find('#pins').appendChild(fromTemplate('pin'))) as HTMLButtonElement;
    this.pins.set(name, element);
    fill(element, { name, level: `${level}`, role: role ?? (held ? 'held' : 'free') });
    element.classList.toggle('held', held);
    element.classList.toggle('high', level === 1);
    element.disabled = role !== undefined;
    const action = held ? 'Let it go' : 'Hold it low';
    element.title = role ? '' : action;
    element.onclick = () => this.fault({ kind: 'pin', pin: name, level: held ? 'release' : 'low' });
  }

  private showPort(state: PortState): void {
    const { port, source, canReplug, overCurrent, lane } = state;
    const element = this.ports.get(port) ?? this.addPort(port);
    const plugLabel = canReplug ? 'Replug' : 'Plug loopback';
    const spoilt = Object.values(state.spoilt).reduce((sum, count) => sum + count);
    fill(element, {
      ...describe(state),
      spoilt: spoilt > 0 ? `${spoilt.toLocaleString('en')} spoilt` : '',
      load: percent(state.busLoad),
      lane: lane === 'none' ? 'no lane' : `lane ${lane}`,
      plug: source === null ? plugLabel : 'Unplug',
    });
    for (const lamp of LAMPS) {
      find(`.${lamp}`, element).classList.toggle('on', state[lamp]);
      fill(element, { [`${lamp} .state`]: state[lamp] ? 'on' : 'off' });
    }
    element.classList.toggle('plugged', state.plugged);
    element.classList.toggle('overloaded', overCurrent);
    find('.plug', element).onclick = () =>
      this.send(
        source === null
          ? { command: 'plug', port, device: canReplug ? undefined : 'loopback' }
          : { command: 'unplug', port },
      );
    const overload = find('.over-current', element);
    overload.ariaPressed = `${overCurrent}`;
    overload.onclick = () => this.fault({ kind: 'over-current', port, on: !overCurrent });
  }

  private addPort(port: number): HTMLElement {
    const element = find('#ports').appendChild(fromTemplate('port'));
    this.ports.set(port, element);
    element.ariaLabel = `Port ${port}`;
    element.style.setProperty('--colour', `var(--port${port})`);
    fill(element, { title: `Port ${port}` });
    const faults = find<HTMLSelectElement>('select', element);
    faults.onchange = () => {
      this.fault({ kind: faults.value, port, ...FAULTS[faults.value] });
      faults.selectedIndex = 0;
    };
    return element;
  }
}
