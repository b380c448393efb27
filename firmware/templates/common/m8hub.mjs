// Finds m8hub's library, which Node does by itself only if it is in node_modules.
import { existsSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { env } from 'node:process';
import { fileURLToPath, pathToFileURL } from 'node:url';

// The files from which to look for the package, in order.
const startingPoints = [
  // It may be installed in this project.
  fileURLToPath(import.meta.url),
  // It may be installed globally, with the command on the PATH.
  ...(env.PATH ?? '').split(delimiter).map((folder) => join(folder, 'm8hub')),
  // It may still be where it was when `m8hub init` made this project.
  'PACKAGE_JSON',
];

function find() {
  for (const file of startingPoints.filter(existsSync)) {
    try {
      return createRequire(realpathSync(file)).resolve('m8hub');
    } catch (error) {
      if (error.code !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  throw new Error('m8hub is not installed, either in this project or on the PATH');
}

/** @type {import('m8hub')} */
export default await import(pathToFileURL(find()).href);
