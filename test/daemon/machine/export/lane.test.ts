import { expect } from 'chai';
import { Clock } from '../../../../chip/clock.js';
import { Signal } from '../../../../common/signal.js';
import { Lane } from '../../../../daemon/machine/export/lane.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { manualDevice } from '../../../support/devices.js';

/** A lane alone, taken through steps: a port's event, a request, a number of milliseconds, or a function. */
function laneAfter(...steps) {
  const [clock, events, device, drops] = [new Clock(), new Signal(), manualDevice(), []];
  const port = { number: 2, events, present: true, reachable: true, absence: 'off' };
  const owner = {
    absence: () => port.absence,
    enumerationProgressed: () => lane.extendEnumeration(),
    readyChanged() {},
    drop: (reason, misplaced) => drops.push({ reason, misplaced }),
  };
  const lane = new Lane(port, device, clock, owner);
  function runUntil(cycle) {
    do clock.lookAhead(cycle);
    while (clock.advance());
  }
  function take(...more) {
    for (const step of more) {
      if (typeof step === 'string') events.emit(step);
      else if (typeof step === 'function') step(lane, port);
      else if (typeof step === 'object') lane.submit(step, () => {});
      else runUntil(clock.now + step * 12_000);
    }
  }
  take(...steps);
  return { lane, device, drops, take };
}

const CONFIGURE = controlTransfer(setConfiguration(1));
const UNCONFIGURE = controlTransfer(setConfiguration(0));
const ASK_DEVICE = controlTransfer(getDescriptor(1, 0, 18));
const READ = { endpoint: 0x81, length: 8 };
const GUARDED = [CONFIGURE, 'reset', 'enabled'];
const ACKNOWLEDGE = (lane) => lane.resetAcknowledged();
const LIVE = [...GUARDED, ACKNOWLEDGE, ASK_DEVICE];
const absent = (absence) => (lane, port) => {
  Object.assign(port, { absence, present: absence === 'waiting' });
  lane.deviceChanged();
};

/** The states and times are those of the table in docs/forwarding.md. */
describe("a lane's states", () => {
  for (const [state, when, steps] of [
    ['enumerating', 'whatever the port does before it is configured', ['reset', 'enabled']],
    ['ready', 'when the port is enabled without a reset', [CONFIGURE, 'enabled']],
    ['claimed', 'after a reset, whatever is asked of the disabled port', [CONFIGURE, 'reset', ASK_DEVICE]],
    ['claimed', 'even if the placeholder is configured again', [CONFIGURE, 'reset', CONFIGURE]],
    ['guarded', 'again if all that came was asked of a disabled port', [CONFIGURE, 'reset', ASK_DEVICE, ...GUARDED]],
    ['guarded', 'again if what came was no enumeration', [...GUARDED, READ, 'reset', 'enabled']],
    ['live', 'through resets, once an enumeration has begun on it', [...LIVE, READ, 'reset', 'enabled']],
  ]) {
    it(`is ${state} ${when}`, () => expect(laneAfter(...steps).lane.state).to.equal(state));
  }

  for (const [ms, when, steps, words, misplaced] of [
    [20_000, 'it is offered', [], 'has not configured it', false],
    [20_000, 'the last request of its enumeration', [19_000, ASK_DEVICE], 'has not configured it', false],
    [10_000, 'it is unconfigured', [CONFIGURE, UNCONFIGURE], 'has not configured it', false],
    [15_000, 'the host acknowledges the reset', [...GUARDED, 60_000, ACKNOWLEDGE], 'not on root port 2', true],
    [10_000, 'its port is disabled', [...LIVE, 'disabled'], 'has gone from the host', false],
    [5000, 'its device leaves', [...LIVE, absent('unplugged'), 'disabled'], 'has gone from the host', false],
    [5000, 'its device leaves again', [...LIVE, 'disabled', 4000, absent('unplugged')], 'has gone', false],
    [300_000, 'a device comes that the host ignores', [...LIVE, 'disabled', absent('waiting')], 'has gone', false],
  ]) {
    it(`ends ${ms} ms after ${when}, unless it is closed first`, () => {
      const { drops, take } = laneAfter(...steps, ms - 1);
      expect(drops).to.eql([]);
      take(2);
      expect(drops.map((drop) => [drop.reason.includes(words), drop.misplaced])).to.eql([[true, misplaced]]);

      const closed = laneAfter(...steps);
      closed.lane.close();
      closed.take(ms + 1, 'disabled', 60_000);
      expect(closed.drops).to.eql([]);
    });
  }

  it('waits for good while it is ready, or live', () => {
    for (const steps of [[CONFIGURE], [CONFIGURE, 'disabled'], LIVE, [...LIVE, 'disabled', 4999, 'enabled']]) {
      expect(laneAfter(...steps, 60_000).drops).to.eql([]);
    }
  });

  it('is misplaced at once if the host acknowledges a reset, says nothing, and resets the port again', () => {
    const { drops } = laneAfter(...GUARDED, ACKNOWLEDGE, 'disabled', 'reset');
    expect(drops.map(({ misplaced }) => misplaced)).to.eql([true]);
  });

  for (const [host, steps] of [
    ['takes 5 s over each way', [5000, 5000, ACKNOWLEDGE, 10_000]],
    ['repeats a reset whose request timed out', [2000, 'disabled', 'reset', 'enabled', ACKNOWLEDGE]],
    [
      'finds the device gone after the reset, and resets the next',
      [absent('unplugged'), 'disabled', ACKNOWLEDGE, 1000, absent('waiting'), 'reset', 'enabled', ACKNOWLEDGE],
    ],
  ]) {
    it(`serves a host that ${host}`, () => {
      const { lane, drops } = laneAfter(...GUARDED, ...steps, ASK_DEVICE, 60_000);
      expect([lane.state, drops]).to.eql(['live', []]);
    });
  }

  it("takes a driver's transfer for a sign that SET_CONFIGURATION(0) was not meant for the device", () => {
    const getConfiguration = controlTransfer(request(0x80, 8, 0, 0, 1));
    const { device } = laneAfter(...LIVE, UNCONFIGURE, READ, getConfiguration);
    expect(device.held.map(({ transfer }) => transfer)).to.eql([ASK_DEVICE, READ, getConfiguration]);
  });
});
