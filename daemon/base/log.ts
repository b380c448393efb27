/** The daemon's log, on winston: for a terminal, for the journal, or as JSON. One call is always one line. */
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
  /** Standard output is taken by a recording. */
  readonly toStderr?: true;
}

type Output = typeof process.stdout | typeof process.stderr;

/** Syslog's priorities, which the journal takes from a prefix on the line. */
const PRIORITIES: Readonly<Record<string, number>> = { error: 3, warn: 4, info: 6, debug: 7 };
const COLOURS: Readonly<Record<string, string>> = { error: '31', warn: '33' };
const LONGEST_LINE = 2000;
/** A source of lines may write this many at once, and this many a second after that. */
const BURST_LINES = 200;
const LINES_PER_SECOND = 10;
const LARGEST_UNREAD_BYTES = 2 ** 20;

/** systemd names the stream that it made, so that a child with its output elsewhere can tell. */
function isJournal({ fd }: Output): boolean {
  const { dev, ino } = fstatSync(fd);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

function formatOf({ format }: LogSettings, output: Output): winston.Logform.Format {
  const journal = isJournal(output);
  const coloured = output.isTTY && output.hasColors();
  return winston.format.printf(({ level, message: raw }) => {
    const message = printable(String(raw).slice(0, LONGEST_LINE));
    const timestamp = journal ? undefined : new Date().toISOString();
    const prefix = journal ? `<${PRIORITIES[level]}>` : '';
    if (format === 'json') return prefix + JSON.stringify({ timestamp, level, message });
    if (journal) return prefix + message;
    return `${timestamp} ${coloured && level in COLOURS ? `\x1b[${COLOURS[level]}m${level}\x1b[0m` : level}: ${message}`;
  });
}

/** Passes lines on without ever waiting. Once too many are unread it drops them, until all have been read. */
function bounded(output: Writable, tellLost: (lines: number) => void): Writable {
  let lost = 0;
  function caughtUp(): void {
    const lines = lost;
    lost = 0;
    tellLost(lines);
  }
  return new Writable({
    write(line: Buffer, _encoding, done) {
      if (lost === 0 && output.writableLength < LARGEST_UNREAD_BYTES) output.write(line);
      else if (lost++ === 0) output.once('drain', caughtUp);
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

/** A log whose lines begin with the name of what they are about. */
export function about(subject: string, log: Log): Log {
  return logOf((level, message) => log[level](`${subject}: ${message}`));
}

/** A log that cannot be flooded. Each level has its own allowance, so that chatter never costs an error its line. */
export function limited(log: Log): Log {
  const allowances = new Map<keyof Log, { lines: number; atMs: number; dropped: number }>();
  return logOf((level, message) => {
    const nowMs = performance.now();
    const allowance = allowances.get(level) ?? { lines: BURST_LINES, atMs: nowMs, dropped: 0 };
    allowances.set(level, allowance);
    allowance.lines = Math.min(BURST_LINES, allowance.lines + ((nowMs - allowance.atMs) / 1000) * LINES_PER_SECOND);
    allowance.atMs = nowMs;
    if (allowance.lines >= 1) {
      allowance.lines--;
      return void log[level](message);
    }
    if (allowance.dropped++ > 0) return;
    const tell = (): void => {
      log[level](`${allowance.dropped} more lines came too fast to be logged`);
      allowance.dropped = 0;
    };
    setTimeout(tell, 1000).unref();
  });
}
