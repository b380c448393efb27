/** Where Node and the package are, and what a unit needs in order to run them from inside its sandbox. */
import { statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import { PACKAGE_ROOT } from '../../base/package.js';

/** All paths are absolute, with no links in them. */
export interface Program {
  readonly node: string;
  /** The shared libraries that Node has loaded. */
  readonly libraries: readonly string[];
  readonly packageRoot: string;
}

const MAIN = 'dist/daemon/cli/main.js';
/** The unit's ProtectHome and PrivateTmp settings hide these folders. */
const HIDDEN = /^\/(home|root|run\/user|tmp|var\/tmp)\//;
const TEMPORARY = /^\/(run|tmp|var\/tmp)\//;
const OTHERS_READ = 0o004;
const OTHERS_ENTER = 0o001;

export function thisProgram(): Program {
  const { sharedObjects } = process.report.getReport() as { sharedObjects: string[] };
  return { node: process.execPath, libraries: sharedObjects, packageRoot: PACKAGE_ROOT };
}

function parentsOf(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [] : [parent, ...parentsOf(parent)];
}

/** Throws unless the service can read and run the program. Its DynamicUser has only the permissions of "others". */
export function checkReachable(root: string, { node, libraries, packageRoot }: Program): void {
  const library = libraries.find((path) => HIDDEN.test(path));
  if (library) {
    throw new UserError(
      printable(`${node} needs ${library}, in a folder that the service cannot see; use a Node from /usr or /opt`),
    );
  }
  const lacks = (path: string, bits: number): boolean => (statSync(join(root, path)).mode & bits) !== bits;
  const refuse = (path: string, cure: string): never => {
    throw new UserError(printable(`${path}: the service's user has no access to this; ${cure}`));
  };
  if (lacks(node, OTHERS_ENTER)) refuse(node, 'open it with chmod o+rx');
  if (lacks(packageRoot, OTHERS_ENTER) || lacks(join(packageRoot, MAIN), OTHERS_READ)) {
    refuse(packageRoot, 'open it with chmod -R o+rX');
  }
  // A hidden path is bind-mounted into the sandbox under new parent folders, which anyone can enter.
  const parents = [node, packageRoot].filter((path) => !HIDDEN.test(path)).flatMap(parentsOf);
  const closed = parents.find((path) => lacks(path, OTHERS_ENTER));
  if (closed) refuse(closed, 'open it with chmod o+x, or install Node and m8hub outside it');
}

/** Returns the path of Node or of the package if it is in a folder that a reboot may empty. */
export function temporaryPart({ node, packageRoot }: Program): string | undefined {
  return [node, packageRoot].find((path) => TEMPORARY.test(path));
}

/** Quotes a path for a unit's setting (systemd.syntax(7)), and escapes specifiers (systemd.unit(5)). */
function quotePath(path: string, prefix = ''): string {
  if (/["'\\\p{Cc}]/u.test(path)) {
    throw new UserError(
      `${printable(path)}: a unit cannot run a path with quotes, backslashes or control characters; install elsewhere`,
    );
  }
  return `"${prefix}${path.replaceAll('%', '%%')}"`;
}

/** Turns a unit that runs the `m8hub` on systemd's own PATH into one that runs this program. */
export function withProgram(unit: string, { node, packageRoot }: Program): string {
  // The colon keeps systemd from taking a $ for a variable.
  const command = `${quotePath(node, ':')} ${quotePath(join(packageRoot, MAIN))}`;
  const mounts = [node, packageRoot].filter((path) => HIDDEN.test(path));
  return unit
    .replace(/(?<=^Exec\w+=)m8hub(?= )/gm, () => command)
    .replace(/^ProtectHome=.*/m, (line) =>
      [line, ...mounts.map((path) => `BindReadOnlyPaths=${quotePath(path)}`)].join('\n'),
    );
}
