/** The error class for users' mistakes, and helpers that get a message or a code from any error. */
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

/** The operating system's description of an error, without the code, system call and path that Node adds. */
export function systemCause(error: unknown): string {
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? 'not a valid file name';
}
