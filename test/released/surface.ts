/**
 * What a built package offers to the programs of its users, a line for each thing. After a release, add the new lines:
 *
 *   npx tsx test/released/surface.ts >test/released/surface.txt
 */
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { daemonSurface } from './surface-daemon.js';
import { declaredMembers, fieldsOf } from './surface-fields.js';

const MAIN = 'dist/daemon/cli/main.js';
const PLACES = /^(dist\/daemon\/cli\/main\.js|(daemon\/debugger\/vscode|firmware\/(hub|lib|examples)|systemd)\/.*)$/;

function paths(root: string) {
  const { files, bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const isShipped = (path) => files.some((entry) => path.startsWith(entry.split('*')[0]));
  const all = ['dist/daemon/cli', 'daemon/debugger', 'firmware', 'systemd'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)),
  );
  return [
    `bin m8hub ${bin.m8hub}`,
    ...all.filter((path) => PLACES.test(path) && isShipped(path)).map((path) => `path ${path}`),
  ];
}

async function library(root: string) {
  const { resolve } = createRequire(join(root, 'package.json'));
  const m8 = await import(resolve('m8hub'));
  const typesPath = join(root, JSON.parse(readFileSync(resolve('m8hub/package.json'), 'utf8')).exports['.'].types);
  const types = readFileSync(typesPath, 'utf8');
  const names = [...types.matchAll(/export (?:type )?\{(.*?)\}/gs)].flatMap(([, list]) =>
    list.replaceAll('type ', '').match(/\w+/g),
  );
  const bench = new m8.Bench(m8.builtinFirmware());
  const halting = m8.assemble('stop: halt', { file: 'stop.asm' });
  const halted = new m8.Bench(halting);
  halted.advance(200);
  const report = m8.check(halting);
  const replayed = await m8.replay(new URL('version-1.m8rec', import.meta.url), { firmware: halting, machine: 1 });
  const hidden = ['constructor', 'addressOf', 'port', 'device', 'run', 'runPaced', 'finish'];
  return [
    ...names.map((name) => `export ${name}`),
    ...Object.entries(m8).map(([name, value]) => `export ${name} is ${typeof value}`),
    ...[m8.Bench, Object.getPrototypeOf(m8.Bench)]
      .flatMap(({ prototype }) => Object.getOwnPropertyNames(prototype))
      .filter((name) => !hidden.includes(name))
      .map((name) => `member Bench.${name}`),
    ...Object.entries(m8.Status).map(([name, value]) => `member Status.${name} is ${value}`),
    ...fieldsOf('field Firmware', halting),
    ...fieldsOf('field Identity', bench.enumerate()),
    ...fieldsOf('field Result', bench.control(m8.getDescriptor(1, 0, 18))),
    ...fieldsOf('field Diagnostic', halted.diagnostics[0]),
    ...fieldsOf('field Report', report),
    ...fieldsOf('field ReplayReport', replayed),
    ...declaredMembers(typesPath).map((name) => `type ${name}`),
    ...report.results.map(({ rule }) => `rule ${rule}`),
  ];
}

async function commands(root: string) {
  const listed = [
    ...execFileSync(process.execPath, [join(root, MAIN), '--help'], { encoding: 'utf8' }).matchAll(/^ {2}(\w+)/gm),
  ];
  const walk = (command, words) => [
    `command ${words}`,
    ...command.registeredArguments.flatMap(({ argChoices }, index) =>
      [index, ...(argChoices ?? [])].map((one) => `argument ${words} ${one}`),
    ),
    ...command.options.flatMap(({ short, long }) =>
      [short, long].filter(Boolean).map((flag) => `flag ${words} ${flag}`),
    ),
    ...command.commands.flatMap((one) => walk(one, `${words} ${one.name()}`)),
  ];
  // Importing a program would run it.
  const programs = ['main.js', 'guest-ctl.js'];
  const files = readdirSync(join(root, 'dist/daemon/cli')).filter(
    (name) => name.endsWith('.js') && !programs.includes(name),
  );
  const modules = Object.assign(
    {},
    ...(await Promise.all(files.map((name) => import(join(root, 'dist/daemon/cli', name))))),
  );
  return listed.flatMap(([, name]) => (modules[`${name}Command`] ? walk(modules[`${name}Command`](), name) : []));
}

/** The keys of a debugger's `launch` and `attach` settings. */
function debuggerKeys(root: string) {
  const { contributes } = JSON.parse(readFileSync(join(root, 'daemon/debugger/vscode/package.json'), 'utf8'));
  return Object.entries(contributes.debuggers[0].configurationAttributes).flatMap(([request, { properties }]) =>
    Object.keys(properties).map((key) => `debugger ${request} ${key}`),
  );
}

export async function surfaceOf(root = fileURLToPath(new URL('../..', import.meta.url))) {
  const parts = [
    paths(root),
    debuggerKeys(root),
    await daemonSurface(join(root, MAIN)),
    await library(root),
    await commands(root),
  ];
  return [...new Set(parts.flat())].sort();
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log((await surfaceOf(process.argv[2])).join('\n'));
