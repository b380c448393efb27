/** An output in numbered files, of which the oldest are deleted: `bus.pcapng` becomes `bus_00001.pcapng` and so on. */
import * as fs from 'node:fs';
import { join, parse, type ParsedPath } from 'node:path';
import { makeFolderFor, startOf } from '../../../common/destination.js';
import { codeOf } from '../../../common/errors.js';
import { GrowingFile, OWNER_ONLY } from './file.js';
import { closeLocked, openLocked } from '../../../common/lock.js';

const { O_CREAT, O_RDONLY } = fs.constants;
const DIGITS = 5;
/** A file's label lies within this many bytes of its start. */
const LABELLED_BYTES = 256;

export interface RingSettings {
  /** The size limit of each file. */
  readonly bytes: number;
  readonly files: number;
}

/** The path of a ring's lock. It is a separate empty file, since the numbered files get deleted. */
export function lockOf(path: string): string {
  const { dir, base } = parse(path);
  return join(dir, `.${base}.lock`);
}

/** The number that a file has in its header, if it was written for a ring. */
export function numberIn(start: Buffer): number | undefined {
  const [, digits] = /file (\d+) of a ring/.exec(start.toString('latin1', 0, LABELLED_BYTES)) ?? [];
  return digits ? Number(digits) : undefined;
}

export class Ring {
  private readonly place: ParsedPath;
  private readonly lock: number;
  /** The numbers of the ring's files, oldest first, including those of earlier runs. */
  private readonly numbers: number[];
  private number: number;
  private file: GrowingFile | undefined;
  private headerBytes = 0;

  constructor(
    path: string,
    private readonly settings: RingSettings,
    private readonly signature: RegExp,
  ) {
    this.place = parse(path);
    makeFolderFor(path);
    this.lock = openLocked(lockOf(path), O_RDONLY | O_CREAT, OWNER_ONLY);
    try {
      const { dir, name } = this.place;
      const numbers = fs.readdirSync(dir).map((one) => parseInt(one.slice(name.length + 1)));
      this.numbers = [...new Set(numbers)].filter((one) => this.isOwn(one)).sort((a, b) => a - b);
      this.number = this.numbers.at(-1) ?? 0;
      this.rotate();
    } catch (error) {
      closeLocked(this.lock);
      throw error;
    }
  }

  /** The text that the current file's header must have, so that the ring can later recognise and delete the file. */
  get label(): string {
    return `file ${this.number} of a ring`;
  }

  /** Whether a record must go in the next file, given that `waitingBytes` are still to be written to this one. */
  isFullFor(waitingBytes: number, recordBytes: number): boolean {
    const bytes = this.file!.bytes + waitingBytes;
    return bytes > this.headerBytes && bytes + recordBytes > this.settings.bytes;
  }

  /** The first write to each file is its header. */
  write(records: Uint8Array): Promise<void> {
    this.headerBytes ||= records.length;
    return this.file!.write(records);
  }

  /** Starts the next file. The oldest is deleted first, so the ring never exceeds its size. */
  rotate(): void {
    this.closeFile();
    for (const old of this.numbers.splice(0, this.numbers.length + 1 - this.settings.files)) {
      if (this.isOwn(old)) fs.rmSync(this.pathOf(old), { force: true });
    }
    while (!this.file) {
      try {
        this.number++;
        this.file = new GrowingFile(fs.openSync(this.pathOf(this.number), 'wx', OWNER_ONLY));
      } catch (error) {
        if (codeOf(error) !== 'EEXIST') throw error;
      }
    }
    this.numbers.push(this.number);
  }

  close(): void {
    this.closeFile();
    closeLocked(this.lock);
  }

  /** Deletes a file that a full disk has left empty, since without a header it could not be recognised later. */
  private closeFile(): void {
    if (this.file?.bytes === 0) fs.rmSync(this.pathOf(this.number), { force: true });
    this.file?.close();
    this.file = undefined;
    this.headerBytes = 0;
  }

  private pathOf(number: number): string {
    const { dir, name, ext } = this.place;
    return join(dir, `${name}_${`${number}`.padStart(DIGITS, '0')}${ext}`);
  }

  /** Checks the header as well as the name, so that a user's file is never deleted. */
  private isOwn(number: number): boolean {
    const path = this.pathOf(number);
    const start = fs.lstatSync(path, { throwIfNoEntry: false })?.isFile() && startOf(path, LABELLED_BYTES);
    return !!start && this.signature.test(start.toString('latin1')) && numberIn(start) === number;
  }
}
