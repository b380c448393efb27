/**
 * Debian's adb and adbd, for a guest. Debian 12 has adbd only in its backports. The packages are unpacked and never
 * installed, since adbd is a service that gives a root shell, and this machine's own sources of packages stay as they are.
 */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../daemon/host/guest/cache.js';

const RELEASE = 'bookworm';
const BACKPORTS = `${RELEASE}-backports`;

/** The folder that holds them, with the libraries that this machine lacks. The first call downloads them. */
export function unpackAdb() {
  return cached('adb', BACKPORTS, async (root) => {
    const work = join(root, 'apt');
    const [sources, lists, archives] = ['sources.list', 'lists', 'archives'].map((name) => join(work, name));
    for (const folder of [lists, archives]) mkdirSync(join(folder, 'partial'), { recursive: true });
    const apt = (...words: string[]) => execFileSync('apt-get', words, { encoding: 'utf8', stdio: 'pipe' });

    const targets = apt('indextargets', '--no-release-info', '--format', '$(REPO_URI)', `Release: ${RELEASE}`);
    const mirror = /^.*debian\/$/m.exec(targets)?.[0] ?? targets.split('\n')[0];
    if (!mirror) throw new Error(`adb comes from Debian's ${BACKPORTS}, but apt has no source for ${RELEASE}`);
    writeFileSync(sources, [RELEASE, BACKPORTS].map((suite) => `deb ${mirror} ${suite} main\n`).join(''));
    const settings = [
      `Dir::Etc::SourceList=${sources}`,
      'Dir::Etc::SourceParts=-',
      `Dir::State::Lists=${lists}`,
      `Dir::Cache=${work}`,
      'Debug::NoLocking=true',
    ].flatMap((setting) => ['-o', setting]);
    apt(...settings, 'update', '--error-on=any');
    const fetchOnly = ['--download-only', '--reinstall', '--no-install-recommends', '-y'];
    apt(...settings, 'install', ...fetchOnly, '-t', BACKPORTS, 'adb', 'adbd');

    for (const name of readdirSync(archives).filter((one) => one.endsWith('.deb'))) {
      execFileSync('dpkg-deb', ['--extract', join(archives, name), root]);
    }
    rmSync(work, { recursive: true });
  });
}
