import { expect } from 'chai';
import { parseControl, partsOf } from '../../../../daemon/host/guest/parts.js';

describe('the packages of a kernel', () => {
  /** `known` has the Depends field of each package. */
  async function gather(name, known) {
    const find = async ({ name }) =>
      name in known ? parseControl(`Package: ${name}\nVersion: 1\nDepends: ${known[name]}\n`) : undefined;
    const { parts, missing } = await partsOf(await find({ name }), find);
    return [parts.map((part) => part.name), missing];
  }

  const either = 'linux-image-6.8 | linux-image-unsigned-6.8';
  const UBUNTU = {
    'linux-image-generic': 'linux-image-6.8, linux-modules-extra-6.8, linux-firmware',
    'linux-image-6.8': 'kmod, linux-base (>= 4.5),\n linux-modules-6.8',
    'linux-modules-extra-6.8': `${either}, wireless-regdb`,
    'linux-modules-6.8': either,
  };

  it('are gathered where they depend on each other, with no alternatives', async () => {
    const known = { ...UBUNTU, 'linux-image-unsigned-6.8': '', 'linux-firmware': '', 'linux-base': '' };
    expect(await gather('linux-image-generic', known)).to.deep.equal([Object.keys(UBUNTU), []]);
  });

  it("include Ubuntu's extra modules, on which the image does not depend", async () => {
    const [parts] = await gather('linux-image-6.8', UBUNTU);
    expect(parts).to.deep.equal(['linux-image-6.8', 'linux-modules-6.8', 'linux-modules-extra-6.8']);
  });

  it('include any that is named for the release, and are named if they are missing', async () => {
    const known = {
      'linux-image-7.3': 'dracut | linux-initramfs-tool, linux-base-7.3 (= 1), linux-other-7.3 (= 1:2~b+3)',
      'linux-base-7.3': '',
    };
    expect(await gather('linux-image-7.3', known)).to.deep.equal([Object.keys(known), ['linux-other-7.3=1:2~b+3']]);
  });
});
