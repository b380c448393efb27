/**
 * Tells whether two hub firmwares differ from outside, by doing the same random things to both. It knows nothing of what
 * is right, and has neither the check's host nor its steps, so it sees what the check is blind to.
 */
import { PINS } from '../../chip/gpio.js';
import { Bench } from '../../daemon/machine/bench/bench.js';
import { Random } from '../../daemon/workbench/check/explore/action.js';
import { clearPortFeature, getPortStatus, PortFeature, setPortFeature } from '../../descriptors/hub.js';
import { describeRequest } from '../../descriptors/print.js';
import { request, setAddress, setConfiguration, type Setup } from '../../descriptors/setup.js';
import type { Firmware } from '../../firmware/firmware.js';

const ROUNDS = 16;
const STEPS = 160;
/** A few cycles more or less can lose a race with the tick. So a difference must show again, at another phase of it. */
const PHASES_MS = [0, 0.37, 0.71];
const PORTS = [1, 2, 3, 4];
const WAITS_MS = [1, 1, 1, 3, 8, 15, 25, 40];
const OPTIONS = { timeoutMs: 5 };
const { PORT_POWER, PORT_RESET, PORT_SUSPEND, PORT_ENABLE } = PortFeature;

/** One of each request that a hub may get. */
// prettier-ignore
const REQUESTS = ([
  [0x80, 0, 0, 0, 2], [0x81, 0, 0, 0, 2], [0x82, 0, 0, 0, 2], [0x82, 0, 0, 0x81, 2], [0x80, 8, 0, 0, 1],
  [0x00, 1, 1, 0, 0], [0x00, 3, 1, 0, 0], [0x02, 1, 0, 0x81, 0], [0x02, 3, 0, 0x81, 0], [0x02, 1, 0, 0, 0],
  [0x80, 6, 0x100, 0, 18], [0x80, 6, 0x200, 0, 255], [0x80, 6, 0x300, 0, 255], [0x80, 6, 0x301, 0x409, 255],
  [0x80, 6, 0x302, 0x409, 255], [0x00, 7, 0x100, 0, 0], [0x81, 10, 0, 0, 1], [0x01, 11, 0, 0, 0], [0x82, 12, 0, 0x81, 2],
  [0xa0, 0, 0, 0, 4], [0xa0, 6, 0x2900, 0, 9], [0xa0, 6, 0, 0, 9], [0x20, 1, 0, 0, 0], [0x20, 1, 1, 0, 0],
  [0x20, 3, 0, 0, 0], [0x20, 3, 1, 0, 0], [0xa3, 0, 0, 1, 4], [0xa3, 2, 0, 2, 1], [0x23, 3, 1, 3, 0], [0x23, 1, 9, 4, 0],
] as const).map(([type, number, value, index, length]) => request(type, number, value, index, length));

/** It does not look at the answers, so that both firmwares get the same. */
class Tester {
  private readonly bench: Bench;
  private readonly random: Random;
  private readonly plugged = new Set<number>();
  private readonly overloaded = new Set<number>();
  private isIdle = false;
  private seen: string[] = [];

  constructor(firmware: Firmware, round: number, phaseMs: number) {
    this.bench = new Bench(firmware);
    this.random = new Random(round);
    this.bench.advance(100 + phaseMs);
    const { hub } = this.bench.machine.chip;
    const lines = hub.ports.map(({ line }) => line);
    hub.changed.listen(() => {
      hub.ports.forEach(({ line }, index) => {
        if (line !== lines[index]) this.seen.push(`port ${index + 1} goes ${(lines[index] = line)}`);
      });
    });
    this.start();
  }

  /** Returns what it did, and all that was to be seen. */
  step(): string[] {
    const { bench, random } = this;
    const began = Math.ceil(bench.nowMs);
    bench.advance(began - bench.nowMs);
    this.act(random.pick(PORTS));
    bench.advance(random.pick(WAITS_MS));
    this.look();
    return this.seen.splice(0);
  }

  private start(): void {
    this.isIdle = false;
    this.bench.busReset();
    this.ask(request(0x80, 6, 0x100, 0, 64));
    this.ask(setAddress(1 + this.random.below(127)));
    this.ask(request(0x80, 6, 0x200, 0, 255));
    this.ask(this.random.pick(REQUESTS));
    this.configure();
  }

  private configure(): void {
    this.ask(setConfiguration(1));
    for (const port of PORTS) this.ask(setPortFeature(port, PORT_POWER));
  }

  private act(port: number): void {
    const { bench, random } = this;
    const events: [number, string, () => unknown][] = [
      [this.plugged.has(port) ? 2 : 10, `plug or unplug ${port}`, () => this.plug(port)],
      [this.overloaded.has(port) ? 6 : 0.5, `over-current ${port}`, () => this.overload(port)],
      [this.plugged.has(port) ? 2 : 0, `K on ${port}`, () => bench.driveK(port, 3)],
      [0.2, 'reset', () => this.start()],
      [this.isIdle ? 5 : 1.5, 'suspend or resume', () => this.suspend()],
    ];
    const clearAll = (): void =>
      PORTS.forEach((each) => [16, 17, 18, 19, 20].map((bit) => this.ask(clearPortFeature(each, bit))));
    const requests: typeof events = [
      [3, 'power', () => this.ask(setPortFeature(port, PORT_POWER))],
      [6, 'reset', () => this.ask(setPortFeature(port, PORT_RESET))],
      [6, 'suspend', () => this.ask(random.pick([setPortFeature, clearPortFeature])(port, PORT_SUSPEND))],
      [1.5, 'stop', () => this.ask(clearPortFeature(port, random.pick([PORT_ENABLE, PORT_POWER])))],
      [3, 'any feature', () => this.ask(random.pick([setPortFeature, clearPortFeature])(port, random.below(23)))],
      [3, 'clear all', clearAll],
      [3, 'wake-up', () => this.ask(request(0, random.pick([1, 3]), 1))],
      [3, 'clear all, and suspend', () => (clearAll(), this.suspend())],
      [0.2, 'unconfigure', () => (this.ask(setConfiguration(0)), this.look(), this.askAny(), this.configure())],
      [6, 'requests', () => this.askAny()],
    ];
    const [, words, work] = random.pickWeighted(this.isIdle ? events : [...events, ...requests], ([weight]) => weight);
    this.seen.push(words);
    work();
  }

  private askAny(): void {
    for (let count = 0; count < 4; count++) this.ask(this.anyRequest());
  }

  /** Half of them have one bit wrong. */
  private anyRequest(): Setup {
    const { random } = this;
    const setup = random.pick(REQUESTS);
    const field = random.pick(Object.keys(setup) as (keyof Setup)[]);
    return random.below(2)
      ? setup
      : { ...setup, [field]: setup[field] ^ (1 << random.below(field.startsWith('w') ? 10 : 8)) };
  }

  private plug(port: number): void {
    const speed = this.random.pick(['low', 'full'] as const);
    if (this.plugged.delete(port)) return this.bench.unplug(port);
    this.bench.plug(port, { idVendor: 0x1209, idProduct: 0x000c, speed, interfaces: [] });
    this.plugged.add(port);
  }

  private overload(port: number): void {
    if (!this.overloaded.delete(port)) this.overloaded.add(port);
    this.bench.setOverCurrent(port, this.overloaded.has(port));
  }

  private suspend(): void {
    this.isIdle = !this.isIdle;
    this.bench[this.isIdle ? 'suspend' : 'resume']();
  }

  private ask(setup: Setup): void {
    const data = setup.bmRequestType & 0x80 ? undefined : new Uint8Array(setup.wLength);
    const result = this.bench.control(setup, data, OPTIONS);
    this.seen.push(`${describeRequest(setup, true)}: ${result.status} ${Buffer.from(result.data).toString('hex')}`);
  }

  private look(): void {
    const { bench } = this;
    const { chip, bus } = bench.machine;
    this.seen.push(`pins ${PINS.map((pin) => chip.gpio.level(pin)).join('')}`);
    this.seen.push(
      `${chip.power.state}, ${bus.remoteWakeups} wake-ups, diagnostics: ${bench.diagnostics.splice(0).map(({ kind }) => kind)}`,
    );
    this.seen.push(
      `traffic ${chip.hub.ports.map(({ repeating, lowSpeed }) => (repeating ? 1 + +lowSpeed : 0)).join('')}`,
    );
    if (this.isIdle) return;
    for (const port of PORTS) this.ask(getPortStatus(port));
    const { status, data } = bench.transfer({ endpoint: 0x81, length: 1, interval: 1 }, { timeoutMs: 3 });
    this.seen.push(`bitmap: ${status} ${data.join()}`);
  }
}

export class Outside {
  private readonly traces = new Map<string, string[][]>();

  constructor(private readonly original: Firmware) {}

  /** The first difference, in words. */
  differenceOf(other: Firmware): string | undefined {
    const [first, ...rest] = PHASES_MS;
    for (let round = 0; round < ROUNDS; round++) {
      const difference = this.compare(other, round, first);
      if (difference && rest.some((phase) => this.compare(other, round, phase))) return difference;
    }
    return undefined;
  }

  private compare(other: Firmware, round: number, phaseMs: number): string | undefined {
    const tester = new Tester(other, round, phaseMs);
    for (const [step, expected] of this.traceOf(round, phaseMs).entries()) {
      const seen = tester.step();
      const at = [...expected, undefined].findIndex((words, index) => words !== seen[index]);
      if (at >= 0) return `round ${round}, step ${step} (${seen[0]}): "${seen[at]}" for "${expected[at]}"`;
    }
    return undefined;
  }

  private traceOf(round: number, phaseMs: number): string[][] {
    const key = `${round} ${phaseMs}`;
    if (!this.traces.has(key)) {
      const tester = new Tester(this.original, round, phaseMs);
      this.traces.set(
        key,
        Array.from({ length: STEPS }, () => tester.step()),
      );
    }
    return this.traces.get(key)!;
  }
}
