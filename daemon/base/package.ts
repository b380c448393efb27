/** The folder and version of this package. It is resolved by name, which works from the sources and from dist/. */
import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const require = createRequire(import.meta.url);

export const PACKAGE_ROOT = dirname(require.resolve('m8hub/package.json'));
export const { version: VERSION, description: DESCRIPTION } = require('m8hub/package.json') as Record<string, string>;
