import { Sink } from '../../../../daemon/service/capture/sink.js';

/** A format of lines. Its events are as large as their text. */
export const LINES = {
  signature: /^head/,
  activity: 'tracing',
  unit: 'lines',
  header: (comment) => Buffer.from(`head${comment ? ` ${comment}` : ''}\n`),
  encode: ({ lost, transfer }) => Buffer.from(lost ? `lost ${lost}\n` : `${transfer.data}\n`),
};

export const line = (text, cycle = 0) => ({ cycle, transfer: { data: Buffer.from(text) } });

/** A sink with what it has warned of, and how often it has failed. */
export function sinkAt(path, ring = undefined, format = LINES) {
  const told = { lines: [], failures: 0 };
  const note = (text) => told.lines.push(text);
  const sink = new Sink(
    { path, ring },
    format,
    8 * 2 ** 20,
    { error: note, warn: note, info() {} },
    () => told.failures++,
  );
  return Object.assign(sink, { told });
}

export async function record(path, ring, events, format = LINES) {
  const sink = sinkAt(path, ring, format);
  for (const event of events) sink.add(event);
  await sink.close();
  return sink.told;
}
