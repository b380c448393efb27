/** The built-in disk's throughput, driven as Linux's usb-storage drives it, against what the bus can carry. */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { cbw, parseCsw, read10, write10 } from '../daemon/service/devices/disk-host.js';
import { serve } from '../support/cli.js';
import { attachConfigured, bringUp } from '../support/host.js';
import { report } from './measure.js';
import { BUS_BYTES_PER_SECOND } from './subject.js';

/** usb-storage's `max_sectors` for a device below SuperSpeed. */
const COMMAND_SECTORS = 240;
const COMMAND_BYTES = 512 * COMMAND_SECTORS;
const COMMANDS = 50;

/** Each of a command's three transfers waits for the one before it. Returns the data that was read. */
async function command(lane, commandBlock, data?: Buffer) {
  await lane.transfer({ endpoint: 0x02, data: cbw(commandBlock, data ? 'out' : 'in', COMMAND_BYTES) });
  const moved = await lane.transfer(data ? { endpoint: 0x02, data } : { endpoint: 0x81, length: COMMAND_BYTES });
  const { status, residue } = parseCsw((await lane.transfer({ endpoint: 0x81, length: 13 })).data);
  if (status !== 0 || residue !== 0) throw new Error(`a command ended with status ${status} and residue ${residue}`);
  return moved.data;
}

async function percentOfBus(runCommand) {
  const startMs = performance.now();
  for (let index = 0; index < COMMANDS; index++) await runCommand(index);
  return (100 * COMMANDS * COMMAND_BYTES) / (((performance.now() - startMs) / 1000) * BUS_BYTES_PER_SECOND);
}

async function measure(source: string, folder: string) {
  const daemon = await serve(['--port', `1=${source}`, '--control', join(folder, 'control')]);
  try {
    const lane = await attachConfigured(daemon.port, '1-1.1');
    const hub = await attachConfigured(daemon.port);
    await bringUp(hub, lane, 1);
    hub.submit({ endpoint: 0x81, length: 1, interval: 128 });
    const blocks = Array.from({ length: COMMANDS }, () => randomBytes(COMMAND_BYTES));
    const writePercent = await percentOfBus((index) =>
      command(lane, write10(index * COMMAND_SECTORS, COMMAND_SECTORS), blocks[index]),
    );
    const readPercent = await percentOfBus(async (index) => {
      const data = await command(lane, read10(index * COMMAND_SECTORS, COMMAND_SECTORS));
      if (!blocks[index].equals(data)) throw new Error('the disk gave other data than was written');
    });
    return { readPercent, writePercent };
  } finally {
    await daemon.stop();
  }
}

export async function disk() {
  const folder = mkdtempSync(join(tmpdir(), 'm8hub-bench-'));
  try {
    const image = join(folder, 'disk.img');
    writeFileSync(image, Buffer.alloc(COMMANDS * COMMAND_BYTES));
    const file = await measure(`disk:${image}`, folder);
    const memory = await measure('disk:16M', folder);
    const all = [file, memory].flatMap(Object.values);
    return report(
      { file, memory },
      { '90 % or more each way': all.every((one) => one >= 90), 'never above 100 %': all.every((one) => one <= 100) },
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}
