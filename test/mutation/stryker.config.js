/** `npm run test:mutation`: StrykerJS on the code that moves and ends transfers (docs/development.md). */
const RESULTS = 'node_modules/.cache/stryker';

export default {
  mutate: [
    'descriptors/transfer.ts',
    'daemon/machine/controller/*.ts',
    'daemon/machine/ports/*.ts',
    'daemon/machine/export/lane.ts',
    'daemon/runtime/bridge.ts',
    'usbip/responder.ts',
  ],
  testRunner: 'mocha',
  testRunnerNodeArgs: ['--import=tsx', '--max-old-space-size=512'],
  mochaOptions: {
    'no-config': true,
    require: ['test/mutation/hooks.ts'],
    // Only tests in this process can see a mutant. A mutant's run ends at its first failure, so the quickest go first.
    spec: [
      'test/descriptors/transfer.test.ts',
      'test/daemon/runtime/bridge.test.ts',
      'test/daemon/machine/controller/*.test.ts',
      'test/daemon/machine/ports/!(repeater).test.ts',
      'test/daemon/machine/export/*.test.ts',
      'test/daemon/machine/ports/repeater.test.ts',
      'test/daemon/machine/enumerate.test.ts',
      'test/usbip/responder*.test.ts',
      'test/usbip/server.test.ts',
    ],
    // This one takes seconds to fill the kernel's socket buffers.
    grep: '^(?!.*never reads, at 16384)',
  },
  coverageAnalysis: 'perTest',
  // A mutant of a constant would need a new process and every test.
  ignoreStatic: true,
  incremental: true,
  // A timeout counts as noticed, so a busy machine must not cause one. hooks.ts ends nearly all hangs long before.
  timeoutMS: 30_000,
  timeoutFactor: 3,
  dryRunTimeoutMinutes: 20,
  // Stryker has no TypeScript of its own to rewrite tsconfig.json with, and tsx checks no types.
  tsconfigFile: '',
  disableTypeChecks: false,
  ignorePatterns: ['/dist', '/docs'],
  cleanTempDir: 'always',
  reporters: ['progress', 'clear-text', 'html'],
  clearTextReporter: { reportTests: false, reportMutants: false },
  htmlReporter: { fileName: `${RESULTS}/report.html` },
  incrementalFile: `${RESULTS}/incremental.json`,
};
