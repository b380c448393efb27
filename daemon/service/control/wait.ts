/** Waits for a hub or a port to reach a state, by polling the daemon's status. */
import { setTimeout as delay } from 'node:timers/promises';
import { UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';
import { NoAnswerError } from './client.js';
import type { Goal } from './states.js';
import type { DaemonStatus } from './status.js';

const POLL_MS = 25;
/** The daemon gets at least this long for one answer, even if the timeout has passed. */
const MIN_ANSWER_MS = 1000;

export type AskStatus = (hub: string | undefined, answerMs: number) => Promise<DaemonStatus>;

/** Polls until the state is reached, and throws UserError at the timeout. It also waits for a daemon to start. */
export async function waitFor(
  goal: Goal,
  busid: string | undefined,
  timeoutMs: number,
  status: AskStatus,
): Promise<void> {
  const endMs = performance.now() + timeoutMs;
  /** A daemon that is starting has no hubs yet, and would refuse a bus id, so none is sent until it has started. */
  let started = false;

  async function poll(): Promise<string | undefined> {
    const { hubs } = await status(started ? busid : undefined, Math.max(endMs - performance.now(), MIN_ANSWER_MS));
    started = hubs.length > 0;
    if (!started) return 'the daemon is starting';
    if (busid === undefined && hubs.length > 1) {
      throw new UserError(`say which hub with --hub: ${hubs.map((hub) => hub.busid).join(', ')}`);
    }
    const hub = hubs.find((one) => one.busid === (busid ?? one.busid));
    if (!hub) return poll();
    return hub.running ? goal.unmet(hub) : 'its machine is being started';
  }

  for (;;) {
    const unmet = await poll().catch((error) => {
      if (!(error instanceof NoAnswerError)) throw error;
      started = false;
      return error.message;
    });
    if (unmet === undefined) return;
    if (performance.now() >= endMs) {
      throw new UserError(printable(`waited ${timeoutMs / 1000} s for ${goal.words}, but ${unmet}`));
    }
    await delay(POLL_MS);
  }
}
