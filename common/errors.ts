/** The error for a user's mistake, and the ways to put any error into words. */
import { getSystemErrorMap } from 'node:util';

/** A mistake that the user can correct. The command line prints its message alone, with no stack trace. */
export class UserError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The code of a system error, such as `EADDRINUSE`. */
export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? '';
}

/** The operating system's words for a failure, without Node's code, call and path around them. */
export function systemCause(error: unknown): string {
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? 'not a valid file name';
}
