/** The exploration's actions on a hub port, with weights that steer the port towards its rarer states. */
import type { Random, Action, Step } from './action.js';
import * as model from './port-model.js';
import { PortSteps } from './port-steps.js';
import type { Fixture } from './fixture.js';

/** A request to set or clear one of these status bits must be refused or have no effect. */
const READ_ONLY_FEATURES = ['PORT_CONNECTION', 'PORT_OVER_CURRENT', 'PORT_LOW_SPEED'] as const;

type Weights = Partial<Record<model.Phase, number>>;

function requestActions(number: number, first: Fixture): Action[] {
  const steps = new PortSteps(number);
  /** `otherwise` is the weight in the phases that `weights` does not list. */
  const action = (category: string, weights: Weights, otherwise: number, draw: (random: Random) => Step): Action => ({
    category,
    weight: (fixture) => (fixture.hubIsActive ? (weights[fixture.port(number).state.phase] ?? otherwise) : 0),
    draw,
  });
  const suspend = action('port suspend', { enabled: 4, resetting: 2, resuming: 2 }, 0.3, () => steps.suspend(true));
  const actions = [
    action('progress', { off: 10, resetting: 1, resuming: 1 }, 0.3, () => steps.power(true)),
    action('progress', { disabled: 10, resetting: 3, resuming: 3, suspended: 1, enabled: 1 }, 0.3, () => steps.reset()),
    action('disable', { resetting: 4, resuming: 4, suspended: 1, enabled: 0.7 }, 0.3, () => steps.disable()),
    action('port suspend', { suspended: 4, resetting: 2, resuming: 2 }, 0.3, () => steps.suspend(false)),
    action('clear', {}, 1.5, (random) => steps.acknowledge(random.pick(model.CHANGES))),
    action('feature write', {}, 0.3, (random) =>
      steps.writeFeature(random.pick([true, false]), random.pick(READ_ONLY_FEATURES)),
    ),
    action('feature write', { resetting: 0 }, 0.1, () => steps.writeFeature(false, 'PORT_RESET')),
    {
      ...suspend,
      // A function with remote wake-up enabled can resume its port at any time, which the model cannot predict.
      weight: (fixture) =>
        fixture.embedded?.port.number === number && fixture.embedded.device.mayWake !== false
          ? 0
          : suspend.weight(fixture),
    },
    {
      category: 'clear',
      weight: (fixture) => (fixture.hubIsActive && fixture.port(number).state.changes ? 4 : 0),
      draw: () => steps.acknowledgeAll(),
    },
  ] satisfies Action[];
  if (first.hub?.switching !== 'none') {
    actions.push(action('power', { resetting: 2, resuming: 2 }, 0.4, () => steps.power(false)));
  }
  if (first.port(number).pins) actions.push(action('feature write', {}, 0.4, () => steps.getBusState()));
  return actions;
}

function eventActions(number: number, first: Fixture): Action[] {
  const steps = new PortSteps(number);
  const action = (
    category: string,
    weight: (state: model.PortState, fixture: Fixture) => number,
    draw: Action['draw'],
  ): Action => ({
    category,
    weight: (fixture) => weight(fixture.port(number).state, fixture),
    draw,
  });
  // No device is plugged in where the hub could not detect a swap. That is so during a bus suspend if the hub may still
  // be driving a reset or resume, or if a disconnect leaves an enabled port enabled (Q15 in docs/chip.md).
  const isBlind = (fixture: Fixture): boolean => {
    const before = fixture.beforeSuspension(fixture.port(number)) ?? model.NEW_PORT;
    return model.isTimed(before) || (model.isEnabled(before) && fixture.test.chip.readings['unplug-keeps-enable']);
  };
  const actions = [
    action(
      'progress',
      ({ device, phase }, fixture) => {
        if (device || isBlind(fixture)) return 0;
        if (phase === 'off') return 1;
        return fixture.suspension ? 3 : 8;
      },
      (random) => steps.plug(random.pick(['low', 'full'] as const)),
    ),
    action(
      'unplug',
      (state, { suspension }) => {
        if (!state.device) return 0;
        if (model.isTimed(state)) return 3;
        return suspension ? 1.5 : 0.7;
      },
      () => steps.unplug(),
    ),
    action(
      'unplug',
      (state, fixture) => (fixture.suspension && model.isConnected(state) && !isBlind(fixture) ? 2 : 0),
      (random) => steps.swap(random.pick(['low', 'full'] as const)),
    ),
    action(
      'babble',
      ({ phase }, { hubIsActive }) => (hubIsActive ? (({ enabled: 0.7, disabled: 0.3 } as Weights)[phase] ?? 0) : 0),
      () => steps.babble(),
    ),
    action(
      'wake',
      ({ phase }, { suspension }) => (phase === 'suspended' || (phase === 'enabled' && suspension) ? 3 : 0),
      (random) => steps.wake(random.pick([2, 5, 12])),
    ),
  ];
  // Ports that share a sensor or a power switch are tested only by the fixed `over-current` rule.
  const port = first.port(number);
  const { sensePin } = port.pins!;
  const sharesSensor = first.ports.some((other) => other !== port && other.pins?.sensePin === sensePin);
  if (first.hub?.protection !== 'by port' || sensePin === 'none' || sharesSensor) return actions;
  if (first.hub.switching !== 'by port' || first.gangOf(port).length > 1) return actions;
  return [
    ...actions,
    action(
      'over-current',
      (state, fixture) => {
        if (state.phase === 'off' || fixture.port(number).mayTrip) return 0;
        return model.isTimed(state) || fixture.suspension ? 1.2 : 0.5;
      },
      () => steps.startOverCurrent(),
    ),
    action(
      'progress',
      ({ overCurrent }) => (overCurrent ? 4 : 0),
      () => steps.endOverCurrent(),
    ),
  ];
}

/** `first` can be any fixture of this firmware. It is used only to learn how the ports are wired. */
export function portActions(first: Fixture): Action[] {
  return first.ports.flatMap(({ number, pins }) => [
    ...requestActions(number, first),
    ...(pins ? eventActions(number, first) : []),
  ]);
}
