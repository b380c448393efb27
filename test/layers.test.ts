import { expect } from 'chai';
import { Linter } from 'eslint';
import config from '../eslint.config.js';

/** The rules on imports alone, which need no types. */
const layers = config.filter(({ rules }) => rules?.['no-restricted-imports']);

describe('the linter', () => {
  for (const [file, line, allowed] of [
    ['daemon/runtime/x.ts', "import '../machine/export/exported-machine.js'", true],
    ['daemon/runtime/x.ts', "import '../service/hubs/daemon.js'", false],
    ['daemon/runtime/x.ts', "await import('../service/service.js')", false],
    ['daemon/machine/controller/x.ts', "import '../ports/port.js'", false],
    ['daemon/service/hubs/x.ts', "import '../service.js'", false],
    ['daemon/service/x.ts', "import './hubs/daemon.js'", true],
    ['daemon/host/attach/x.ts', "import '../../base/address.js'", true],
    ['daemon/host/attach/x.ts', "import '../../machine/machine.js'", false],
    ['daemon/service/x.ts', "import '../host/attach/attach.js'", false],
    ['daemon/machine/x.ts', "import 'node:fs'", false],
    ['daemon/machine/x.ts', "import '../../firmware/load.js'", false],
    ['daemon/machine/x.ts', "import '../base/log.js'", false],
    ['daemon/machine/bench/x.ts', 'performance.now()', false],
    ['chip/x.ts', "import 'zod'", false],
    ['chip/x.ts', "import '../common/signal.js'", true],
    ['chip/x.ts', "import '../common/save.js'", false],
    ['common/x.ts', "import '../chip/chip.js'", false],
    ['usbip/x.ts', "import '../chip/chip.js'", false],
    ['firmware/images/x.ts', "import '../../test/support/cli.js'", false],
  ]) {
    it(`${allowed ? 'allows' : 'refuses'} ${line} in ${file}`, () => {
      const rules = new Linter().verify(line, layers, file).map(({ ruleId }) => `${ruleId}`.slice(0, 13));
      expect(rules).to.eql(allowed ? [] : ['no-restricted']);
    });
  }
});
