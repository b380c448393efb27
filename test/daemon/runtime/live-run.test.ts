import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { PINS } from '../../../chip/gpio.js';
import { DEFAULT_WIRING } from '../../../daemon/machine/board/board.js';
import { Player } from '../../../daemon/machine/replay/player.js';
import { Bridge } from '../../../daemon/runtime/bridge.js';
import { getPortStatus, PortFeature, setPortFeature } from '../../../descriptors/hub.js';
import { getDescriptor, setConfiguration } from '../../../descriptors/setup.js';
import { controlTransfer } from '../../../descriptors/transfer.js';
import { example } from '../../firmware/examples/rig.js';
import { edited } from '../../firmware/hub/rig.js';
import { stateOf, takePlainPath } from '../../support/chip-state.js';
import { sourceSink } from '../../support/devices.js';
import { paced } from './rig.js';

/** In each tick it adds up what it reads on its pins and its timer, and toggles P1.2. */
const SAMPLING = `
  iord P0_DATA
  add A, [FREE_RAM]
  mov [FREE_RAM], A
  iord P1_DATA
  add A, [FREE_RAM + 1]
  mov [FREE_RAM + 1], A
  iord IO.TIMER_LOW
  add A, [FREE_RAM + 2]
  mov [FREE_RAM + 2], A
  and A, 4
  or A, 3
  iowr P1_DATA
`;

const [HUB, LANE, FUNCTION, DEVICE] = [1, 2, 3, 9];

/** The daemon's own runner with its recording on, a host that has the hub, and a device on port 1. */
function liveRun(firmware, wiring) {
  const rig = paced(firmware, wiring);
  const bridge = new Bridge(rig.send);
  const device = sourceSink();
  let read = 0;
  bridge.offered.set(DEVICE, device);

  function wait(ms) {
    rig.runTo(rig.nowMs + ms);
    for (; read < rig.heard.length; read++) {
      if (!['event', 'return'].includes(rig.heard[read].type)) bridge.receive(rig.heard[read]);
    }
  }
  const submit = (connection, transfer) => bridge.use(connection).submit(transfer, () => {});
  const request = (connection, setup) => submit(connection, controlTransfer(setup));
  const plug = () => rig.call('plug', 1, { device: DEVICE, speed: 'full', configurations: device.configurations });

  rig.call('tap', 'recorder', true);
  rig.call('attach', HUB, 0);
  rig.call('attach', LANE, 1);
  rig.call('attach', FUNCTION, 5);
  plug();
  wait(300);
  for (const connection of [HUB, LANE, FUNCTION]) request(connection, setConfiguration(1));
  for (const feature of [PortFeature.PORT_POWER, PortFeature.PORT_RESET]) {
    wait(20);
    for (const port of [1, 5]) request(HUB, setPortFeature(port, feature));
  }
  wait(30);
  request(HUB, getPortStatus(5));
  wait(2);
  for (const connection of [LANE, FUNCTION]) request(connection, getDescriptor(1, 0, 18));
  for (const connection of [LANE, FUNCTION]) request(connection, setConfiguration(1));

  const inject = (fault) => rig.call('inject', fault);
  const acts = {
    pin: (n) => inject({ kind: 'pin', pin: PINS.at(-1 - (n % 5)), level: ['low', 'high', 'release'][n % 3] }),
    overCurrent: (n) => inject({ kind: 'over-current', port: 1 + (n % 4), on: n % 3 > 0 }),
    status: (n) => request(HUB, getPortStatus(1 + (n % 4))),
    power: (n) => request(HUB, setPortFeature(1 + (n % 4), PortFeature.PORT_POWER)),
    poll: (n) => submit(n % 2 ? HUB : FUNCTION, { endpoint: 0x81, length: 8, interval: 32 << (n % 3) }),
    read: (n) => submit(LANE, { endpoint: 0x81, length: n }),
    line: (n) => inject(n % 2 ? { kind: 'babble', port: 1 } : { kind: 'bounce', port: 1, times: 3, ms: 7 }),
    sleep: (n) => inject({ kind: ['suspend', 'resume', 'clear'][n % 3] }),
    replug: (n) => (n % 4 ? plug() : rig.call('powerCycle')),
  };
  const entries = () => rig.heard.flatMap(({ event }) => (event?.name === 'recorder' ? [event.event] : []));
  return { rig, acts, wait, entries };
}

describe('a live run', () => {
  const weighted = 'pin pin pin pin overCurrent overCurrent status status power poll poll read line sleep replug';
  const gapMs = fc.oneof(fc.nat(3), fc.nat(150));
  const step = fc.tuple(gapMs, fc.constantFrom(...weighted.split(' ')), fc.nat(999));
  const watching = '        call    watch_bus\n';

  for (const [name, firmware, wiring] of [
    ['a hub that keeps writing its pins', () => edited([['lib/main.asm', watching, watching + SAMPLING]])],
    ['the keyboard example', () => example('keyboard-hub')],
    ['the EEPROM example', () => example('eeprom-hub'), { eeprom: new Uint8Array(256), ramSeed: 5 }],
  ]) {
    it(`of ${name} replays with no shortcuts to the same answers, cycles and chip`, () => {
      const built = firmware();
      let restored = 0;
      const property = fc.property(fc.array(step, { minLength: 16, maxLength: 16 }), (steps) => {
        const { rig, acts, wait, entries } = liveRun(built, { ...DEFAULT_WIRING, ...wiring });
        const countFrames = sinon.spy(rig.bus, 'countFrames');
        for (const [ms, act, n] of steps) {
          acts[act](n);
          wait(ms + 0.3);
        }
        wait(100);
        // An input brings the machine to the present, and has all entries before it sent.
        rig.call('inject', { kind: 'resume' });
        restored += countFrames.callCount;

        const [first, ...rest] = entries();
        const player = new Player(first, [...rest, { type: 'time', cycle: rig.chip.clock.now }]);
        const { chip, bus } = player.exported.machine;
        takePlainPath(chip);
        player.runUntil(Infinity);
        expect(player.difference).to.equal(undefined);
        expect(player.exact).to.equal(true);
        expect(player.answers).to.be.above(6);
        expect(stateOf(rig.chip)).to.eql(stateOf(chip));
        expect(rig.bus.frames).to.equal(bus.frames);
      });
      fc.assert(property, { seed: 3, numRuns: 4 * Number(process.env.FUZZ ?? 1), unbiased: true, endOnFailure: true });
      expect(restored, 'states taken over from the chip that ran ahead').to.be.above(20);
    });
  }
});
