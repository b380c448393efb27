/**
 * What `m8hub try -- true` takes, against a bare boot of the same kernel, and what `m8hub ctl` takes in the guest,
 * against the same outside. Every guest emulates the processor.
 */
import { execFileSync } from 'node:child_process';
import { APPLETS, initramfsOf } from '../../daemon/host/guest/initramfs.js';
import { findKernel } from '../../daemon/host/guest/kernel.js';
import { qemuArguments } from '../../daemon/host/guest/qemu.js';
import { MAIN } from '../support/cli.js';
import { median, report } from './measure.js';

const ROUNDS = 3;
/** Prints the seconds that each of nine runs of its arguments takes. */
const TIMED = ['bash', '-c', 'TIMEFORMAT=%R; for _ in {1..9}; do { time "$@" >/dev/null || exit; } 2>&1; done', 'bash'];

function medianOfLines([program, ...words]) {
  return median(execFileSync(program, words, { encoding: 'utf8' }).trim().split('\n').map(Number));
}

function secondsOf(program, words) {
  const startMs = performance.now();
  execFileSync(program, words, { stdio: ['ignore', 'ignore', 'inherit'] });
  return (performance.now() - startMs) / 1000;
}

export async function tryTrue() {
  const kernel = await findKernel(undefined, {
    onProgress: (text, share) => share === undefined && console.error(text),
  });
  const all = qemuArguments({ kernel, initramfs: await initramfsOf(kernel), kvm: false, shares: [], network: [] });
  const valueOf = (flag) => all[all.indexOf(flag) + 1];
  const bare = [
    ...['-accel', '-cpu', '-m', '-kernel', '-initrd', '-display'].flatMap((flag) => [flag, valueOf(flag)]),
    ...['-nodefaults', '-no-reboot', '-append', `${valueOf('-append')} rdinit=${APPLETS}/poweroff -- -f`],
  ];
  const tryOnce = () => secondsOf(process.execPath, [MAIN, 'try', '--no-kvm', '--', 'true']);
  tryOnce();
  const rounds = Array.from({ length: ROUNDS }, () => [tryOnce(), secondsOf('qemu-system-x86_64', bare)]);
  const [seconds, bareSeconds] = [0, 1].map((at) => median(rounds.map((round) => round[at])));
  const ratio = median(rounds.map(([one, other]) => one / other));
  const m8hub = [process.execPath, MAIN];
  const ctlSeconds = medianOfLines([...m8hub, 'try', '--no-kvm', '--', ...TIMED, 'm8hub', 'ctl', 'status']);
  // With no daemon to ask, this is the least that the command can take outside.
  const outsideSeconds = medianOfLines([...TIMED, ...m8hub, 'ctl', '--help']);
  return report(
    { release: kernel.release, seconds, bareSeconds, ratio, ctlSeconds, ctlRatio: ctlSeconds / outsideSeconds },
    { 'within 1.5 times a bare boot': ratio <= 1.5, 'ctl in the guest within 0.3 s': ctlSeconds < 0.3 },
  );
}
