import { DEFAULT_WIRING } from '../../../daemon/machine/board/board.js';
import { Runner } from '../../../daemon/runtime/runner.js';
import { HUB } from '../../support/devices.js';

/** A machine's turns on a clock that the test moves. Each sleep lasts as long as was asked, and `lateMs` more. */
export function paced(firmware = HUB, wiring = DEFAULT_WIRING) {
  const rig = { nowMs: 1234.5678, heard: [] };
  const inbox = [];
  const runner = new Runner({ firmware, wiring, keepRemoteWakeup: false }, () => rig.nowMs);
  const { chip, bus } = runner.exported.machine;
  const startMs = rig.nowMs;
  let lastId = 100;

  function turn() {
    for (const message of runner.turn(() => inbox.shift()) ?? []) rig.heard.push({ ...message, toldMs: rig.nowMs });
  }
  /** Returns the number of turns. */
  function run(ms, lateMs = 0.07) {
    let turns = 0;
    for (const endMs = rig.nowMs + ms; rig.nowMs < endMs; turn(), turns++) {
      rig.nowMs = Math.max(rig.nowMs, runner.planWaking()) + lateMs;
    }
    return turns;
  }
  /** Ends with a turn at just that time. */
  function runTo(endMs) {
    while (rig.nowMs < endMs) {
      rig.nowMs = Math.min(Math.max(rig.nowMs, runner.planWaking()) + 0.07, endMs);
      turn();
    }
  }
  const send = (message) => inbox.push({ ...message, sentMs: rig.nowMs });
  const call = (name, ...parameters) => (send({ type: 'call', id: 1, name, parameters }), turn());
  return Object.assign(rig, {
    ...{ runner, pacer: runner.pacer, chip, bus, turn, run, runTo, send, call },
    submit: (transfer) => (send({ type: 'submit', device: 1, id: ++lastId, transfer }), turn()),
    attach: () => (call('attach', 1, 0), runTo(rig.nowMs + 400)),
    behindMs: () => rig.nowMs - startMs - chip.clock.now / 12_000,
    results: () => rig.heard.filter(({ type }) => type === 'result'),
    warnings: () => rig.heard.filter(({ event }) => event?.notice?.level === 'warn'),
  });
}
