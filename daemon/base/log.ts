/** The daemon's log, built on winston. It writes one line for each call, as text or JSON, and supports journald. */
import { fstatSync } from 'node:fs';
import { Writable } from 'node:stream';
import winston from 'winston';
import { printable } from '../../common/text.js';
import type { Log } from '../../common/log.js';
import { oneOf } from './words.js';

export const LOG_LEVELS = ['error', 'warn', 'info', 'debug'] as const;
export const LOG_FORMATS = ['text', 'json'] as const;
export const parseLogLevel = oneOf(LOG_LEVELS, { error: ['err'], warn: ['warning'], info: ['information'] });
export const parseLogFormat = oneOf(LOG_FORMATS, { text: ['plain', 'txt'], json: ['jsonl', 'ndjson'] });

export interface LogSettings {
  readonly level: (typeof LOG_LEVELS)[number];
  readonly format: (typeof LOG_FORMATS)[number];
  /** Log to standard error, because a capture or another output is using standard output. */
  readonly toStderr?: true;
}

type Output = typeof process.stdout | typeof process.stderr;

/** The syslog priority of each level. journald reads it from a prefix on the line. */
const PRIORITIES: Readonly<Record<string, number>> = { error: 3, warn: 4, info: 6, debug: 7 };
const COLOURS: Readonly<Record<string, string>> = { error: '31', warn: '33' };
const MAX_LINE_LENGTH = 2000;
/** The rate limit of `limited`: a burst of this many lines, then a steady rate. */
const BURST_LINES = 200;
const LINES_PER_SECOND = 10;
const MAX_UNREAD_BYTES = 2 ** 20;

/** systemd puts the device and inode of its log stream in JOURNAL_STREAM. A redirected output does not match. */
function isJournal({ fd }: Output): boolean {
  // A worker thread's streams have no descriptors.
  if (fd === undefined) return false;
  const { dev, ino } = fstatSync(fd);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

function formatOf({ format }: LogSettings, output: Output): winston.Logform.Format {
  const journal = isJournal(output);
  const coloured = output.isTTY && output.hasColors();
  return winston.format.printf(({ level, message: raw }) => {
    const message = printable(String(raw).slice(0, MAX_LINE_LENGTH));
    const timestamp = journal ? undefined : new Date().toISOString();
    const prefix = journal ? `<${PRIORITIES[level]}>` : '';
    if (format === 'json') return prefix + JSON.stringify({ timestamp, level, message });
    if (journal) return prefix + message;
    return `${timestamp} ${coloured && level in COLOURS ? `\x1b[${COLOURS[level]}m${level}\x1b[0m` : level}: ${message}`;
  });
}

/** Forwards lines without blocking. If too many bytes are unread, it drops lines until the output has drained. */
function bounded(output: Writable, onLost: (lines: number) => void): Writable {
  let lost = 0;
  function onDrain(): void {
    const lines = lost;
    lost = 0;
    onLost(lines);
  }
  return new Writable({
    write(line: Buffer, _encoding, done) {
      if (lost === 0 && output.writableLength < MAX_UNREAD_BYTES) output.write(line);
      else if (lost++ === 0) output.once('drain', onDrain);
      done();
    },
  });
}

export function createLog(settings: LogSettings, output?: Writable): winston.Logger {
  const stream = bounded(output ?? (settings.toStderr ? process.stderr : process.stdout), (lines) =>
    log.error(`${lines} lines of the log were lost here, since its reader was not keeping up`),
  );
  const log: winston.Logger = winston.createLogger({ transports: [new winston.transports.Stream({ stream })] });
  configureLog(log, settings);
  return log;
}

export function configureLog(log: winston.Logger, settings: LogSettings): void {
  log.level = settings.level;
  log.format = formatOf(settings, settings.toStderr ? process.stderr : process.stdout);
}

function logOf(write: (level: keyof Log, message: string) => void): Log {
  const at = (level: keyof Log) => (message: string) => write(level, message);
  return { error: at('error'), warn: at('warn'), info: at('info'), debug: at('debug') };
}

/** Returns a log that puts `subject` at the start of each line. */
export function about(subject: string, log: Log): Log {
  return logOf((level, message) => log[level](`${subject}: ${message}`));
}

/** Returns a rate-limited log. Each level has its own token bucket, so that debug lines cannot crowd out errors. */
export function limited(log: Log): Log {
  const buckets = new Map<keyof Log, { lines: number; atMs: number; dropped: number }>();
  return logOf((level, message) => {
    const nowMs = performance.now();
    const bucket = buckets.get(level) ?? { lines: BURST_LINES, atMs: nowMs, dropped: 0 };
    buckets.set(level, bucket);
    bucket.lines = Math.min(BURST_LINES, bucket.lines + ((nowMs - bucket.atMs) / 1000) * LINES_PER_SECOND);
    bucket.atMs = nowMs;
    if (bucket.lines >= 1) {
      bucket.lines--;
      log[level](message);
      return;
    }
    if (bucket.dropped++ > 0) return;
    const reportDropped = (): void => {
      log[level](`${bucket.dropped} more lines came too fast to be logged`);
      bucket.dropped = 0;
    };
    setTimeout(reportDropped, 1000).unref();
  });
}
