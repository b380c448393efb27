/** `npm run bench -- [NAME] [--json]`. docs/performance.md has the method of each benchmark. */
import { Argument, program } from 'commander';
import { backwards } from './backwards.js';
import { bulk } from './bulk.js';
import { cpu } from './cpu.js';
import { disk } from './disk.js';
import { distance } from './distance.js';
import { idle } from './idle.js';
import { latency } from './latency.js';
import { overlap } from './overlap.js';
import { pace } from './pace.js';
import { record } from './record.js';
import { reload, scale } from './scale.js';
import { soak } from './soak.js';
import { storm } from './storm.js';
import { tryTrue } from './try.js';

const BENCHMARKS = {
  cpu,
  pace,
  idle,
  bulk,
  disk,
  overlap,
  distance,
  latency,
  scale,
  reload,
  soak,
  storm,
  record,
  backwards,
  try: tryTrue,
};

function show(value) {
  if (typeof value !== 'object' || Array.isArray(value)) return String(value);
  return Object.entries(value)
    .map(([key, one]) => `${key} ${show(one)}`)
    .join(', ');
}

program
  .name('npm run bench --')
  .addArgument(new Argument('[name...]', 'the benchmarks to run (default: all)').choices(Object.keys(BENCHMARKS)))
  .option('--json', 'print JSON: the figures of one benchmark, or those of several by name')
  .parse();

const names = program.args.length > 0 ? program.args : Object.keys(BENCHMARKS);
const results = {};
for (const name of names) {
  results[name] = await BENCHMARKS[name]();
  if (program.opts().json) continue;
  const { goals, ...figures } = results[name];
  console.log(name);
  for (const [key, value] of Object.entries(figures)) console.log(`  ${key}: ${show(value)}`);
  for (const [goal, met] of Object.entries(goals)) console.log(`  ${met ? 'met' : 'MISSED'}: ${goal}`);
}
if (program.opts().json) console.log(JSON.stringify(names.length === 1 ? results[names[0]] : results, undefined, 2));
