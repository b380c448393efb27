/** How long an editor waits to move about in a recording, against `m8hub replay` of the whole of it. */
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { getPortStatus } from '../../descriptors/hub.js';
import { getDescriptor } from '../../descriptors/setup.js';
import { recordedRig } from '../daemon/workbench/replay/rig.js';
import { m8hub } from '../support/cli.js';
import { sourceSink } from '../support/devices.js';
import { Editor } from '../support/editor.js';
import { median, report } from './measure.js';

const SECONDS = 60 * Number(process.env.MINUTES ?? 10);
const MOVES = 200;

/** A hub that is nearly idle replays fastest, which makes the goal hardest. */
function recordTo(path) {
  const rig = recordedRig();
  const { hub, lanes } = rig.attachWith(sourceSink());
  for (let second = 0; second < SECONDS; second++) {
    if (second === 1) hub.control(getDescriptor(3, 2, 255));
    rig.advance(1000);
    lanes[0].transfer({ endpoint: 0x81, length: 512 });
    hub.control(getPortStatus(1));
  }
  rig.advance(20);
  return rig.save(path);
}

async function timed(work) {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

export async function backwards() {
  const folder = mkdtempSync(join(tmpdir(), 'm8hub-bench-'));
  const editor = new Editor();
  const move = (command, parameters) =>
    timed(() => Promise.all([once(editor, 'stopped'), editor.ask(command, parameters)]));
  const type = (expression) => move('evaluate', { expression, context: 'repl' });

  /** Times a Reverse Continue from the end, and checks that it went through the whole recording. */
  async function reverseWith(command) {
    await type('goto end');
    await editor.type('clear');
    await editor.type(command);
    const ms = await move('reverseContinue');
    const seconds = parseFloat(await editor.type('time'));
    if (seconds > 2) throw new Error(`"${command}" stopped at ${seconds} s, not near the start`);
    return ms;
  }

  try {
    const recording = recordTo(join(folder, 'run.m8rec'));
    const replayMs = await timed(async () => {
      const { status, stdout, stderr } = await m8hub('replay', recording);
      if (status !== 0) throw new Error(stdout + stderr);
    });
    await editor.begin('launch', { recording, stopOnEntry: true });
    await move('configurationDone');
    const firstPassMs = await type('goto end');
    const steps = [];
    while (steps.length < MOVES) steps.push(await move('stepBack'));
    const gotos = [];
    for (let count = 1; count <= MOVES; count++) {
      // Multiples of the golden ratio spread evenly, and no two in a row are near each other.
      const seconds = ((count * 0.618034) % 1) * SECONDS;
      gotos.push(await type(count % 2 ? `goto ${seconds.toFixed(6)}` : `goto request ${Math.ceil(2 * seconds)}`));
    }
    const reverseMs = {
      line: await reverseWith('break 0'),
      ramWrite: await reverseWith('watch [FREE_RAM]'),
      ioWrite: await reverseWith('watch io[PORT0_DATA]'),
      request: await reverseWith('catch request STRING'),
    };
    const [stepBackMs, gotoMs] = [steps, gotos].map((all) => ({ median: median(all), longest: Math.max(...all) }));
    return report(
      { seconds: SECONDS, replayMs, firstPassMs, stepBackMs, gotoMs, reverseMs },
      {
        'every step back takes under a hundredth of the replay': stepBackMs.longest < replayMs / 100,
        'every goto takes under a hundredth of the replay': gotoMs.longest < replayMs / 100,
        'every Reverse Continue takes less than the replay': Math.max(...Object.values(reverseMs)) < replayMs,
      },
    );
  } finally {
    await editor.quit();
    rmSync(folder, { recursive: true });
  }
}
