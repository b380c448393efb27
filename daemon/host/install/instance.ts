/** The name of an instance of m8hub-attach@.service, which is [BUSID@]HOST[:PORT]. */

/**
 * Returns the arguments for `m8hub attach`. systemctl escapes the brackets of an IPv6 address, which is undone here.
 * The unit cannot use %I for that, since %I also turns each dash of a bus id or host name into a slash.
 */
export function attachWords(instance: string): string[] {
  const name = instance.replace(/\\x([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const at = name.indexOf('@');
  return ['--watch', ...(at < 0 ? [] : ['--busid', name.slice(0, at)]), '--', name.slice(at + 1)];
}
