/** A manifest lists the digests of a cache folder's files. It is kept in that folder, and used to detect damage. */
import { createHash } from 'node:crypto';
import { createReadStream, lstatSync, readdirSync, readFileSync, readlinkSync, type Stats } from 'node:fs';
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const MANIFEST = 'manifest.json';

interface Item {
  /** The size and the time of the last change. While they stay the same, the file is not read again. */
  readonly stamp: string;
  readonly digest: string;
}

/** By the path within the folder. */
type Manifest = Record<string, Item | undefined>;

async function digestOfItem(path: string, stats: Stats): Promise<string> {
  if (stats.isSymbolicLink()) return `link to ${readlinkSync(path)}`;
  if (!stats.isFile()) return stats.isDirectory() ? 'folder' : 'special file';
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) hash.update(chunk as Buffer);
  return hash.digest('base64');
}

async function describe(folder: string, earlier: Manifest): Promise<Manifest> {
  const manifest: Manifest = {};
  const names = readdirSync(folder).filter((name) => !name.startsWith(MANIFEST));
  for (const name of names) {
    const path = join(folder, name);
    const stats = lstatSync(path);
    const stamp = `${stats.size} ${stats.ctimeMs}`;
    const known = earlier[name];
    manifest[name] = known?.stamp === stamp ? known : { stamp, digest: await digestOfItem(path, stats) };
    if (stats.isDirectory()) names.push(...readdirSync(path).map((inner) => `${name}/${inner}`));
  }
  return manifest;
}

function save(folder: string, manifest: Manifest): void {
  const part = join(folder, `${MANIFEST}.${process.pid}`);
  try {
    writeFileSync(part, JSON.stringify(manifest));
    renameSync(part, join(folder, MANIFEST));
  } finally {
    rmSync(part, { force: true });
  }
}

export async function writeManifest(folder: string): Promise<void> {
  save(folder, await describe(folder, {}));
}

/**
 * Returns the path of a file that was changed, added or removed since the manifest was written, if there is one. If the
 * manifest cannot be read, returns its own path.
 */
export async function findDamage(folder: string): Promise<string | undefined> {
  let earlier: Manifest;
  let now: Manifest;
  try {
    earlier = { ...(JSON.parse(readFileSync(join(folder, MANIFEST), 'utf8')) as Manifest) };
    now = await describe(folder, earlier);
  } catch (error) {
    return (error as NodeJS.ErrnoException).path ?? join(folder, MANIFEST);
  }
  const names = Object.keys({ ...earlier, ...now });
  const damaged = names.find((name) => earlier[name]?.digest !== now[name]?.digest);
  if (damaged !== undefined) return join(folder, damaged);
  try {
    // A folder that was copied or restored has new stamps.
    if (names.some((name) => earlier[name] !== now[name])) save(folder, now);
  } catch {
    // The folder is intact. Without the new stamps, its files are only hashed again next time.
  }
  return undefined;
}
