/** Where INCLUDE looks for a file. */
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import type { TextFiles } from '../read.js';
import { FirmwareError } from '../firmware.js';
import { LineError } from '../problems.js';
import { printable, quote } from '../../common/text.js';

/** The package's firmware/lib. By the package's own name, since this runs both from the source tree and from dist/. */
export function libraryFolder(): string {
  return join(dirname(createRequire(import.meta.url).resolve('m8hub/package.json')), 'firmware', 'lib');
}

export class Includes {
  private readonly given: readonly string[];
  private readonly library = libraryFolder();

  constructor(
    private readonly files: TextFiles,
    private readonly mainFile: string,
    folders: readonly string[],
  ) {
    // A misspelt folder is refused, or the library's file of the same name would quietly take the place of its own.
    this.given = folders.map((folder) => {
      const path = files.find('.', folder);
      if (path !== undefined && statSync(path, { throwIfNoEntry: false })?.isDirectory() !== false) return path;
      const cause = path === undefined ? 'there is no such folder' : 'this is a file; name the folder that holds it';
      throw new FirmwareError(`include folder ${printable(folder)}: ${cause}`);
    });
  }

  isInLibrary(file: string): boolean {
    return resolve(file).startsWith(this.library + sep);
  }

  open(name: string, includer: string): { path: string; text: string } {
    // CYASM looks in the directory that it runs in, which in practice is the main file's.
    const own = [...new Set([dirname(includer), dirname(this.mainFile), ...this.given])];
    try {
      for (const folder of [...own, this.library]) {
        const path = this.files.find(folder, name);
        if (path !== undefined) return { path, text: this.files.read(path) };
      }
    } catch (error) {
      throw error instanceof FirmwareError ? new LineError(error.message) : error;
    }
    const searched = own.map((folder) => join(folder, '/')).join(', ');
    const cure = /^[a-z]:/i.test(name) ? 'give its path relative to this file' : '-I adds a folder';
    throw new LineError(`cannot find ${quote(name)} from ${searched} or m8hub's library; ${cure}`);
  }
}
