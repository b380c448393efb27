/** Kills a user's program and all that it started. docs/scripts.md says which of them each system can find. */
import { readdirSync, readFileSync } from 'node:fs';

/** Bounds the search against processes that start others as fast as they are killed. */
const MAX_PASSES = 100;

interface ProcessEntry {
  readonly pid: number;
  readonly parent: number;
  readonly session: number;
  readonly startTicks: number;
}

/**
 * `pid` is the program's, which leads a session and a process group. `marker` is the name of a variable that only the
 * program's environment has, and which its descendants inherit.
 */
export function killProgram(pid: number, marker: string): void {
  killFamily(pid, marker);
  kill(-pid);
}

/**
 * On Linux, kills the processes that are in the program's session or have its marker, and their descendants, but never
 * the caller. So it also reaches those that have left the process group. Without /proc it does nothing.
 */
export function killFamily(pid: number, marker?: string): void {
  const killed = new Set([process.pid]);
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const found = familyOf(pid, marker).filter((member) => !killed.has(member));
    if (found.length === 0) return;
    for (const member of found) {
      kill(member);
      killed.add(member);
    }
  }
}

function familyOf(leader: number, marker: string | undefined): number[] {
  const entries = recentProcesses();
  const isMarked = (pid: number): boolean => marker !== undefined && readProc(pid, 'environ').includes(`${marker}=`);
  const family = new Set(
    entries.filter(({ pid, session }) => session === leader || isMarked(pid)).map(({ pid }) => pid),
  );
  // The loop also visits the members that it adds.
  for (const member of family) {
    for (const { pid, parent } of entries) if (parent === member) family.add(pid);
  }
  return [...family];
}

/** The processes that are no older than this one. The program cannot have started an older one. */
function recentProcesses(): ProcessEntry[] {
  const self = entryOf(process.pid);
  if (!self) return [];
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((name) => entryOf(Number(name)) ?? [])
    .filter(({ startTicks }) => startTicks >= self.startTicks);
}

function entryOf(pid: number): ProcessEntry | undefined {
  const stat = readProc(pid, 'stat');
  if (!stat) return undefined;
  // The fields are numbered as in proc(5). The second is a name in parentheses, which may hold any character.
  const afterName = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const field = (number: number): number => Number(afterName[number - 3]);
  return { pid, parent: field(4), session: field(6), startTicks: field(22) };
}

/** The text is empty if the process has gone, or is another user's. */
function readProc(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    return '';
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has gone already, or is another user's, or the system has no process groups.
  }
}
