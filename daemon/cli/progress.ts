/** Shows progress on one line of the terminal, in place of the previous text. */
export function showProgress(words: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${words}`);
}
