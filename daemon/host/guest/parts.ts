/** Which packages a kernel is split into, as their control fields say (deb-control(5)). */

/**
 * A package that is named for one release, as linux-base-7.3.4+deb13-amd64 is, or one that stands for the newest image
 * or modules. Others, such as linux-base and linux-firmware, serve every kernel, and a guest needs none of them.
 */
const PART = /^linux-(?:(?:image|modules)-|\S+-\d+\.\d)/;

export interface Dependency {
  readonly name: string;
  /** Only if it must be exactly this one. */
  readonly version?: string;
}

export interface Package extends Dependency {
  readonly version: string;
  /** Of the package's file. Only apt's lists have it. */
  readonly bytes: number;
  readonly installedBytes: number;
  /** Each is a list of alternatives. */
  readonly dependencies: readonly (readonly Dependency[])[];
}

/** Reads what `apt-cache show` or `dpkg-deb --field` prints. Gives nothing if that describes no package. */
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

/** The parts of the kernel that `first` belongs to, and the names of those that it needs and `find` does not have. */
export async function partsOf<P extends Package>(
  first: P,
  find: (dependency: Dependency) => Promise<P | undefined>,
): Promise<{ parts: P[]; missing: string[] }> {
  const parts = [first];
  const missing = new Set<string>();

  /** Gives whether one of them is now among the parts. */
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
