/** A folder for a control socket, which is removed however this process ends. */
import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemCause, UserError } from '../../../common/errors.js';

/** A Unix socket's path may have at most 103 bytes, which leaves this many for the folder's parent. */
const MAX_PARENT_BYTES = 70;
/** A shell's input ends when this process does, even by SIGKILL. */
const REMOVE_AT_END = 'read -r line; rm -rf -- "$0"';

export class TemporaryFolder {
  readonly path: string;
  private readonly stopGuard: () => Promise<unknown>;

  constructor() {
    const parent = Buffer.byteLength(tmpdir()) > MAX_PARENT_BYTES ? '/tmp' : tmpdir();
    try {
      this.path = mkdtempSync(join(parent, 'm8hub-try-'));
    } catch (error) {
      throw new UserError(`${parent}: cannot be written: ${systemCause(error)}; name another folder in TMPDIR`);
    }
    // The guard is detached, so that a signal for this process's group spares it. A system with no shell has no guard.
    const guard = spawn('/bin/sh', ['-c', REMOVE_AT_END, this.path], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
      env: {},
    });
    const ended = new Promise((resolve) => guard.on('close', resolve).on('error', resolve));
    this.stopGuard = () => {
      guard.stdin.destroy();
      return ended;
    };
  }

  async remove(): Promise<void> {
    rmSync(this.path, { recursive: true, force: true });
    await this.stopGuard();
  }
}
