/** `m8hub dap`: the debug adapter, which an editor starts. */
import { Command } from 'commander';
import type { Flags } from '../service/config/settings.js';
import { UserError } from '../../common/errors.js';
import { withNonBlockingOutput } from '../base/exit.js';
import { PACKAGE_ROOT } from '../base/package.js';
import { serveCommand } from './serve.js';
import { respell } from './spelling.js';

const SET_UP = `
An editor runs this. For VS Code, run "Developer: Install Extension from Location" on
  ${PACKAGE_ROOT}/daemon/debugger/vscode
For Neovim and the rest, see
  ${PACKAGE_ROOT}/docs/debugger.md`;

/** Parses the `args` of a launch request, which are the flags of `m8hub serve`. */
function parseServeFlags(words: readonly string[]): Flags {
  const command = serveCommand()
    .helpOption(false)
    .action(() => {})
    .configureOutput({ writeErr: () => {} })
    .exitOverride(({ message }) => {
      throw new UserError(message.replace(/^error/, 'args'));
    });
  const flags = command
    .parse(respell(command, words.slice(words[0] === 'serve' ? 1 : 0)), { from: 'user' })
    .opts<Flags>();
  if (flags.validate) throw new UserError('args: --validate would leave nothing to debug');
  return flags;
}

export function dapCommand(): Command {
  return new Command('dap')
    .description('debug firmware from an editor, by the Debug Adapter Protocol on standard input and output')
    .addHelpText('after', SET_UP)
    .action(async () => {
      if (process.stdin.isTTY) throw new UserError(SET_UP.trimStart());
      const { DebugAdapter } = await import('../workbench/debugger/adapter.js');
      const adapter = new DebugAdapter(parseServeFlags);
      for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => adapter.shutdown());
      await withNonBlockingOutput(() => adapter.serve(process.stdin, process.stdout));
    });
}
