/** `m8hub try` from the installed package, as a user who is not root. Each test has a guest, and tries much in it. */
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { installPackage } from './installed.js';
import { hardwareOf } from './linux.js';
import { eventually } from './shell.js';

const NOBODY = 65534;
/** A driver's test: what goes into the serial port must come back. */
const SERIAL_TEST = `exec 3<>/dev/ttyACM0; stty raw -echo <&3
printf 0123456789 >&3
test "$(head -c 10 <&3)" = 0123456789`;

describe('m8hub try', () => {
  let home: string;
  let cwd: string;
  let env: NodeJS.ProcessEnv;

  before('install the package for a user', async () => {
    home = mkdtempSync(join(tmpdir(), 'm8hub-user-'));
    cwd = join(home, `it's "a", $folder`);
    const [prefix, temporary, cache] = ['a prefix, too', 'tmp', '.cache/m8hub'].map((name) => join(home, name));
    for (const folder of [join(cwd, 'out'), temporary, cache]) mkdirSync(folder, { recursive: true });
    installPackage(home, prefix);
    // Node may be where only root can reach it.
    execFileSync('cp', [process.execPath, join(prefix, 'bin')]);
    execFileSync('chown', ['-R', `${NOBODY}`, home]);
    const link = 'cp -al "$0" "$1" 2>/dev/null || cp -a "$0" "$1"';
    execFileSync('sh', ['-c', link, (await hardwareOf('6.1')).kernel.root, cache]);
    // The user must be able to renew the copy's manifest, or each run would read all its files.
    execFileSync('find', [cache, '-maxdepth', '1', '-exec', 'chown', `${NOBODY}`, '{}', '+']);
    env = { HOME: home, TMPDIR: temporary, PATH: `${prefix}/bin:/usr/bin:/bin`, GREETING: 'two\n"lines"' };
  });

  after(() => rmSync(home, { recursive: true }));

  afterEach('nothing is left behind', () => {
    expect(readdirSync(env.TMPDIR!)).to.deep.equal([]);
    return eventually(
      () => processes().length === 0,
      () => `still running: ${processes()}`,
      10_000,
    );
  });

  function processes() {
    return readdirSync('/proc').filter((pid) => {
      try {
        return /^\d+$/.test(pid) && readlinkSync(`/proc/${pid}/cwd`) === cwd;
      } catch {
        return false;
      }
    });
  }

  function start(program: string, ...words: string[]) {
    const child = spawn(program, words, { cwd, env, uid: NOBODY, gid: NOBODY, detached: true });
    const chunks: Buffer[] = [];
    const job = {
      child,
      /** Without the daemon's word on a busy machine. */
      stderr: '',
      output: () => Buffer.concat(chunks),
      status: once(child, 'close').then(([status]) => status),
      async prints(pattern: RegExp) {
        const seen = () => pattern.test(`${job.output()}`) || child.exitCode !== null;
        await eventually(seen, () => `no ${pattern} in: ${job.output()}${job.stderr}`);
        expect(`${job.output()}`, job.stderr).to.match(pattern);
      },
    };
    child.stdout.on('data', (chunk) => chunks.push(chunk));
    child.stderr.on('data', (text) => (job.stderr = `${job.stderr}${text}`.replace(/^daemon: .*slipped.*\n/gm, '')));
    return job;
  }

  const tryIt = (...words: string[]) => start('m8hub', 'try', '--no-kvm', ...words);
  const write = (name: string, text: string) => writeFileSync(join(cwd, name), text, { mode: 0o777 });
  const read = (name: string) => readFileSync(join(cwd, name), 'utf8');

  it('reports what Linux made of a compound device and a serial port', async () => {
    const firmware = join(home, 'a prefix, too/lib/node_modules/m8hub/firmware/examples/keyboard-hub.asm');
    const job = tryIt('--firmware', firmware, '--port', '1=loopback');
    expect([await job.status, job.stderr], `${job.output()}`).to.deep.equal([0, '']);
    expect(`${job.output()}`)
      .to.match(/^ {2}(\d+-\d) {2}1209:0004 .*\n.*driver hub\n {4}\1\.1 {2}1209:0003 .*\n.*cdc_acm {2}\/dev\/ttyACM0$/m)
      .and.match(/\.5 {2}1209:0005 .*\n.*class 03 {2}driver usbhid, hid-generic .*\/dev\/input\/event\d/)
      .and.include("The kernel's complaints: none");
  });

  it('gives Linux one press and one release of a key that is held for 10 s, and the recording replays', async () => {
    const firmware = join(home, 'a prefix, too/lib/node_modules/m8hub/firmware/examples/keyboard-hub.asm');
    const control = ['--control', join(home, 'control')];
    write('input-events', readFileSync(new URL('input-events', import.meta.url), 'utf8'));
    const listen = 'exec ./input-events /dev/input/$(basename /sys/bus/hid/devices/*:1209:0005.*/input/*/event*)';
    const job = tryIt('--firmware', firmware, '--record', 'out/key.m8rec', ...control, '--', 'sh', '-c', listen);
    const setKey = (level: string) => start('m8hub', 'ctl', ...control, 'pin', 'P1.0', level).status;
    await job.prints(/^ready$/m);
    expect(await setKey('low')).to.equal(0);
    await sleep(10_000);
    expect(await setKey('release')).to.equal(0);
    // EV_KEY is 1 and KEY_H is 35. The kernel's own repeats have the value 2.
    await job.prints(/^1 35 0$/m);
    await sleep(500);
    job.child.kill();
    await job.status;
    expect(`${job.output()}`.match(/^1 \d+ [01]$/gm)).to.deep.equal(['1 35 1', '1 35 0']);
    const replay = start('m8hub', 'replay', 'out/key.m8rec');
    expect(await replay.status, `${replay.output()}${replay.stderr}`).to.equal(0);
    expect(`${replay.output()}`).to.match(/answers are the same .*, to the cycle$/m);
  });

  it("exits with 1, and the kernel's words, if a device does not enumerate", async () => {
    const control = ['--control', join(home, 'control')];
    const job = tryIt('--port', '2=loopback', ...control);
    for (const words of [
      ['wait', 'ready'],
      ['fault', 'stall', '2'],
    ]) {
      expect(await start('m8hub', 'ctl', ...control, ...words).status).to.equal(0);
    }
    expect(await job.status).to.equal(1);
    expect(`${job.output()}`)
      .to.match(/\.2: device descriptor read\/64, error -32/)
      .and.match(/^FAIL: 1-1: port 2 did not enumerate$/m);
  });

  it("runs a driver's test, which fails under a fault", async () => {
    write('my-driver-test', `#!/bin/sh\n${SERIAL_TEST}`);
    const script = `lsusb -t; ./my-driver-test && echo passed
      m8hub ctl fault damage 1 --endpoint 0x81 || exit 9; ./my-driver-test`;
    const job = tryIt('--port', '1=loopback', '--', 'sh', '-c', script);
    expect([await job.status, job.stderr]).to.deep.equal([1, '']);
    expect(`${job.output()}`).to.match(/Driver=hub\/4p, 12M\n.*Driver=cdc_acm.*passed\n$/s);
  });

  it("prints what the tutorial says for the tutorial's hub", async () => {
    const tutorial = readFileSync('docs/tutorial.md', 'utf8');
    const step = /```sh\n(m8hub try .*)\n```\n\n```\n([^`]*)\n```/.exec(tutorial)!;
    const [, command, printed] = step;
    const edits = tutorial.slice(0, step.index).match(/^(m8hub init|cd|sed) .*/gm)!;
    const job = start('sh', '-ec', [...edits, `${command} --no-kvm`].join('\n'));
    expect([await job.status, job.stderr], `${job.output()}`).to.deep.equal([0, '']);
    for (const line of printed.split('\n')) expect(`${job.output()}`).to.include(line);
  });

  it("has the manual's scripted keyboard type into the guest", async () => {
    const [, script] = /```js\n(.*?)```/s.exec(readFileSync('docs/scripts.md', 'utf8'))!;
    write('keyboard.mjs', script);
    const reader = 'cd /sys/bus/hid/devices/*/input/*; exec od -v -An -w24 -tu2 -N 480 /dev/input/$(echo event*)';
    const job = tryIt('--port', '3=script:keyboard.mjs', '--', 'sh', '-c', reader);
    expect([await job.status, job.stderr]).to.deep.equal([0, '']);
    // A struct input_event ends in its type, code and value. EV_KEY is 1, and KEY_A is 30.
    expect(`${job.output()}`).to.match(/ 1 +30 +1 +0$.* 1 +30 +0 +0$/ms);
  });

  it('passes on all that a command has, and keeps the guest from all else', async () => {
    let callers = 0;
    const server = createServer((socket) => (callers++, socket.destroy()))
      .listen(0, '127.0.0.1')
      .unref();
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    write('kept', 'as it was');
    const script = `cat /dev/stdin; exec >/dev/stderr; printf '[%s]' "$@" "$GREETING" "$PWD" $(id -u)
      echo changed >kept; echo new >new; echo shared >out/file
      mount -o remount,rw / && rm kept
      usbip list -r 192.0.2.4 2>/dev/null | grep -o 1209:0001
      timeout 3 bash -c 'echo >/dev/tcp/192.0.2.2/${port}' 2>/dev/null || echo unreachable
      sleep 1000 & exit 7`;
    const job = tryIt('--share', 'out', '--', 'sh', '-c', script, 'sh', 'a b', `"it's"`, '', '$x*');
    const bytes = randomBytes(1_000_000);
    job.child.stdin.end(bytes);
    // A slow reader still has much to read when the command has ended.
    const { stdout } = job.child;
    stdout.on('data', ({ length }) => (stdout.pause(), setTimeout(() => stdout.resume(), length / 150)));
    expect(await job.status, job.stderr).to.equal(7);
    server.close();
    expect(job.stderr).to.equal(`[a b]["it's"][][$x*][two\n"lines"][${cwd}][0]1209:0001\nunreachable\n`);
    expect(job.output().equals(bytes)).to.equal(true);
    expect([read('kept'), read('out/file'), readdirSync(cwd).includes('new')]).to.deep.equal([
      'as it was',
      'shared\n',
      false,
    ]);
    expect(callers).to.equal(0);
  });

  it('is a shell on a terminal, with its size and Ctrl-C', async () => {
    const outer = 'tty; stty rows 31 cols 97; stty -g; m8hub try --no-kvm -- bash --norc; echo "ended $?"; stty -g';
    const job = start('script', '-qc', outer, '/dev/null');
    const type = (text: string) => job.child.stdin.write(text);
    await job.prints(/# $/);
    type('stty size; sh -c "echo $((6 * 7)); exec sleep 1000"\r');
    await job.prints(/31 97\r\n42\r\n/);
    execFileSync('stty', ['-F', /\/dev\/pts\/\d+/.exec(`${job.output()}`)![0], 'rows', '40']);
    type('\x03');
    await job.prints(/\^C.*# $/s);
    type('echo "had $?"; until stty size | grep ^40; do :; done; exit 3\r');
    await job.status;
    const lines = `${job.output()}`.trimEnd().split('\r\n');
    expect(lines.join('\n')).to.match(/had 130\n40 97\n.*ended 3\n/s);
    expect(lines.at(-1), "the terminal's settings").to.equal(lines[1]);
  });

  it('ends a command whose reader has gone', async () => {
    const job = start('bash', '-c', 'm8hub try --no-kvm -- yes | head -1; exit $PIPESTATUS');
    expect([await job.status, `${job.output()}`, job.stderr]).to.deep.equal([128 + 13, 'y\n', '']);
  });

  it("fails on the kernel's crash, and shows it", async () => {
    const job = tryIt('--', 'sh', '-c', 'echo c >/proc/sysrq-trigger');
    expect([await job.status, `${job.output()}`]).to.deep.equal([125, '']);
    expect(job.stderr).to.match(/^the guest's kernel has crashed:\n.*Kernel panic.*sysrq_handle_crash/s);
  });

  it('stops at Ctrl-C', async () => {
    const job = tryIt('--', 'sh', '-c', 'echo running; sleep 1000');
    await job.prints(/running/);
    process.kill(-job.child.pid!, 'SIGINT');
    expect([await job.status, job.stderr]).to.deep.equal([130, '']);
  });

  it('stops at its timeout', async () => {
    const job = tryIt('--timeout', '2', '--', 'sleep', '1000');
    expect([await job.status, job.stderr]).to.deep.equal([124, 'timed out after 2 s\n']);
  });
});
