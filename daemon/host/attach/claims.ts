/**
 * Per-hub locks, so that only one process attaches or watches a hub. A claim is a file beside usbip's port records. It
 * counts only while its process is alive, so a crash leaves no stale lock.
 */
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Origin, sameOrigin, type Vhci } from '../../../usbip/vhci.js';
import { UserError } from '../../../common/errors.js';
import { nameOf } from './origin.js';

export interface Claim {
  readonly hub: Origin;
  readonly pid: number;
  readonly watching: boolean;
  /** The process's start time, which distinguishes it from a later process with the same id. */
  readonly startTicks: string | undefined;
}

const PREFIX = 'm8hub-';
let lastNumber = 0;

/** Returns field 22 of proc_pid_stat(5), or undefined for a zombie. Field 2, the name, may hold spaces and `)`. */
function startTicksOf(pid: number): string | undefined {
  const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? undefined : fields[22 - 3];
}

function readClaim(path: string): Claim[] {
  try {
    const claim = JSON.parse(readFileSync(path, 'utf8')) as Claim;
    return startTicksOf(claim.pid) === claim.startTicks ? [claim] : [];
  } catch {
    return [];
  }
}

export function liveClaims({ records }: Vhci, except?: string): Claim[] {
  const names = readdirSync(records).filter((name) => name.startsWith(PREFIX) && name !== except);
  return names.flatMap((name) => readClaim(join(records, name)));
}

export function describeClaim({ hub, pid, watching }: Claim): string {
  return watching
    ? `${nameOf(hub)} is kept attached by m8hub attach --watch, process ${pid}; to detach it, stop that process or its unit`
    : `${nameOf(hub)} is being attached by process ${pid}; wait for that to end`;
}

/**
 * Claims a hub while `work` runs. The claim is written before the others are read, so when two processes race, at least
 * one sees the other.
 */
export async function withClaim<T>(vhci: Vhci, hub: Origin, watching: boolean, work: () => Promise<T>): Promise<T> {
  const { pid } = process;
  const name = `${PREFIX}${pid}-${++lastNumber}`;
  const claim: Claim = { hub, pid, watching, startTicks: startTicksOf(pid) };
  vhci.makeRecordFolder();
  writeFileSync(join(vhci.records, name), JSON.stringify(claim));
  try {
    const rival = liveClaims(vhci, name).find((other) => sameOrigin(other.hub, hub));
    if (rival) throw new UserError(describeClaim(rival));
    return await work();
  } finally {
    rmSync(join(vhci.records, name), { force: true });
  }
}
