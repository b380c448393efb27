/** Finds the packages (parts) that a kernel is split into, from their control fields (deb-control(5)). */

/**
 * Matches a package for one release, such as linux-base-7.3.4+deb13-amd64, or a metapackage for the newest image or
 * modules. A guest does not need the packages that all kernels share, such as linux-base and linux-firmware.
 */
const PART = /^linux-(?:(?:image|modules)-|\S+-\d+\.\d)/;

export interface Dependency {
  readonly name: string;
  /** Set only if the dependency is on exactly this version. */
  readonly version?: string;
}

export interface Package extends Dependency {
  readonly version: string;
  /** The size of the .deb file, which only apt's lists give. */
  readonly bytes: number;
  readonly installedBytes: number;
  /** Each is a list of alternatives. */
  readonly dependencies: readonly (readonly Dependency[])[];
}

/** Parses the output of `apt-cache show` or `dpkg-deb --field`. Returns undefined if it describes no package. */
export function parseControl(text: string): Package | undefined {
  const unfolded = text.replace(/\n[ \t]+/g, ' ');
  const field = (name: string): string => new RegExp(`^${name}: *(.*)`, 'm').exec(unfolded)?.[1] ?? '';
  if (!field('Package')) return undefined;
  const dependencies = `${field('Pre-Depends')},${field('Depends')}`.split(',').map((alternatives) =>
    alternatives.split('|').map((one) => ({
      name: /[^\s:(]+/.exec(one)?.[0] ?? '',
      version: /\(\s*=\s*([^\s)]+)/.exec(one)?.[1],
    })),
  );
  return {
    name: field('Package'),
    version: field('Version'),
    bytes: Number(field('Size')),
    installedBytes: 1024 * Number(field('Installed-Size')),
    dependencies,
  };
}

/** Follows the dependencies of `first`. Returns the kernel's packages, and the names of those that `find` lacks. */
export async function partsOf<P extends Package>(
  first: P,
  find: (dependency: Dependency) => Promise<P | undefined>,
): Promise<{ parts: P[]; missing: string[] }> {
  const parts = [first];
  const missing = new Set<string>();

  /** Adds the first alternative that can be found, unless one is in `parts` already. Returns false if there is none. */
  async function addOneOf(alternatives: readonly Dependency[]): Promise<boolean> {
    if (alternatives.some(({ name }) => parts.some((part) => part.name === name))) return true;
    for (const dependency of alternatives) {
      const part = await find(dependency);
      if (!part) continue;
      parts.push(part);
      return true;
    }
    return false;
  }

  for (const part of parts) {
    for (const alternatives of part.dependencies) {
      if (!alternatives.every(({ name }) => PART.test(name)) || (await addOneOf(alternatives))) continue;
      const [{ name, version }] = alternatives;
      missing.add(version ? `${name}=${version}` : name);
    }
    // Ubuntu keeps vhci-hcd in this package, on which the image of a release does not depend.
    const [, release] = /^linux-modules-(\d.*)/.exec(part.name) ?? [];
    if (release) await addOneOf([{ name: `linux-modules-extra-${release}` }]);
  }
  return { parts, missing: [...missing] };
}
