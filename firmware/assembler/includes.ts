/** Finds and reads the file that an INCLUDE names. */
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import type { TextFiles } from '../read.js';
import { FirmwareError } from '../firmware.js';
import { LineError } from '../problems.js';
import { printable, quote } from '../../common/text.js';

/** The package's firmware/lib. It is found by package name, since this code runs both from source and from dist/. */
export function libraryFolder(): string {
  return join(dirname(createRequire(import.meta.url).resolve('m8hub/package.json')), 'firmware', 'lib');
}

export class Includes {
  private readonly extraFolders: readonly string[];
  private readonly library = libraryFolder();

  constructor(
    private readonly files: TextFiles,
    private readonly mainFile: string,
    folders: readonly string[],
  ) {
    // A missing folder is an error. Otherwise a typo would silently include the library's file instead of the user's.
    this.extraFolders = folders.map((folder) => {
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
    // CYASM searches its working directory, which in practice is that of the main file.
    const own = [...new Set([dirname(includer), dirname(this.mainFile), ...this.extraFolders])];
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
