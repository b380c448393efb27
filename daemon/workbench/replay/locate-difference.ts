/** Finds the code that caused a difference. It plays the machine again, and traces the last few seconds. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { Io } from '../../../chip/io.js';
import { COUNT_REGISTERS, FIRST_OF_B } from '../../../chip/sie.js';
import { DIRECTION_IN } from '../../../descriptors/setup.js';
import type { Machine } from '../../machine/machine.js';
import { EMBEDDED_PORT } from '../../machine/ports/port.js';
import { Coverage } from '../../machine/probes/coverage.js';
import type { Asked, Difference } from '../../machine/replay/difference.js';
import type { Player } from '../../machine/replay/player.js';
import type { Origin } from '../check/harness/origins.js';
import { locateModeWrite } from '../check/harness/endpoint-locations.js';
import { HUB_REGISTERS } from '../check/harness/port-driver.js';
import { type CodeLocation, locationAt, Tracer, type Write } from '../check/harness/tracer.js';

/** This is longer than the player waits for an answer that never comes. */
const TRACED_CYCLES = 6000 * CYCLES_PER_MS;

/** `player` must not have run yet. It will come to the same difference. */
export function locateDifference(player: Player, { cycle, asked, result, offset }: Difference): CodeLocation {
  const { machine } = player.exported;
  const { chip } = machine;
  const from = Math.max(0, cycle - TRACED_CYCLES);
  player.runUntil(from);
  const tracer = new Tracer(chip, new Coverage(machine.firmware));
  const isForFirmware = asked?.lane === 0 || asked?.lane === EMBEDDED_PORT;
  const mode = (): Write | undefined => (isForFirmware ? tracer.writes.get(modeRegisterOf(machine, asked)) : undefined);
  const bytes: { origin?: Origin; armed?: Write }[] = [];
  chip.sie.sent.listen(({ countRegister, fifoStart, length }) => {
    if (!isForFirmware || countRegister + 1 !== modeRegisterOf(machine, asked)) return;
    for (let at = 0; at < length; at++)
      bytes.push({ origin: tracer.origins.of((fifoStart + at) & 0xff), armed: mode() });
  });
  player.runUntil(cycle);

  const sent = result?.data.length ? bytes.slice(-result.data.length) : [];
  const origin = offset === undefined ? undefined : sent.at(offset)?.origin;
  if (origin) return { address: origin.address, clue: `where byte ${offset} of the answer came from`, branches: [] };
  const diagnostic = machine.lastDiagnostic;
  if (diagnostic && diagnostic.cycle >= (asked?.cycle ?? from)) return { ...diagnostic, clue: diagnostic.message };
  const write = sent.at(0)?.armed ?? mode();
  if (write && !result && write.exit) return locationAt(write.exit, 'where the endpoint was left');
  if (write) return locateModeWrite(write, asked?.transfer.setup !== undefined);
  const last = asked && !isForFirmware ? tracer.lastWrite(HUB_REGISTERS) : undefined;
  return last ? locationAt(last, "the last write to the ports' registers") : tracer.here();
}

function modeRegisterOf({ chip, device, embedded }: Machine, { lane, transfer }: Asked): number {
  const isB = chip.io.peek(Io.ADDRESS_B) === (0x80 | (lane === 0 ? device : embedded).address);
  const index = (isB ? FIRST_OF_B : 0) + (transfer.endpoint & ~DIRECTION_IN);
  return COUNT_REGISTERS[Math.min(index, COUNT_REGISTERS.length - 1)] + 1;
}
