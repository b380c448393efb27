/** A SCSI disk with a removable medium. It carries out commands on a storage, and fails them as a test has asked. */
import { codeOf } from '../../../common/errors.js';
import { concatenate, NO_DATA } from '../../../descriptors/transfer.js';
import type { DataPhase, LogicalUnit } from './bulk-only.js';
import { SECTOR_BYTES, type Storage } from './disk-storage.js';
import {
  capacityData10,
  capacityData16,
  CheckCondition,
  formatCapacitiesData,
  inquiryData,
  LUN_LIST,
  modeData,
  Operation,
  Sense,
  senseData,
} from './scsi-data.js';

export interface Extent {
  readonly first: number;
  readonly count: number;
}

const NO_DATA_PHASE: DataPhase = { length: 0 };
/** The service action of SERVICE ACTION IN (16). */
const READ_CAPACITY_16 = 0x10;
/** Bits of byte 4 of START STOP UNIT. */
const StartStop = { START: 0x01, LOAD_EJECT: 0x02, POWER_CONDITION: 0xf0 } as const;
/** The bits of byte 1 of VERIFY that ask for a comparison with data from the host. */
const BYTE_CHECK = 0x06;

export class ScsiDisk implements LogicalUnit {
  badSectors: Extent[] = [];
  private readOnly = false;
  /** A host can load a medium that it has ejected, but not one that a test has removed. */
  private medium: 'present' | 'ejected' | 'removed' = 'present';
  /** The host has forbidden the medium's removal, as Linux does while the disk is open. */
  private locked = false;
  /** Changes that the host has yet to be told of. */
  private readonly unreported = new Set<'medium' | 'protection'>();
  /** Why the latest command has failed. */
  private condition: CheckCondition | undefined;

  constructor(
    private readonly storage: Storage,
    private readonly serialNumber: string,
  ) {}

  get failed(): boolean {
    return this.condition !== undefined;
  }

  reset(): void {
    this.locked = false;
    this.condition = undefined;
  }

  powerOn(): void {
    this.reset();
    this.unreported.clear();
    if (this.medium === 'ejected') this.medium = 'present';
  }

  setReadOnly(readOnly: boolean): void {
    if (readOnly !== this.readOnly) this.unreported.add('protection');
    this.readOnly = readOnly;
  }

  removeMedium(): void {
    this.medium = 'removed';
  }

  insertMedium(): void {
    if (this.medium !== 'present') this.unreported.add('medium');
    this.medium = 'present';
  }

  start(cdb: Buffer): DataPhase {
    const previous = this.condition;
    this.condition = undefined;
    if (cdb[0] === Operation.REQUEST_SENSE) return reply(senseData(previous), cdb[4]);
    return this.attempt(() => this.execute(cdb)) ?? NO_DATA_PHASE;
  }

  private attempt<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof CheckCondition)) throw error;
      this.condition = error;
      return undefined;
    }
  }

  private execute(cdb: Buffer): DataPhase {
    const { sectors } = this.storage;
    if (cdb[0] === Operation.INQUIRY) return reply(inquiryData(cdb, this.serialNumber), cdb.readUInt16BE(3));
    if (cdb[0] === Operation.REPORT_LUNS) return reply(LUN_LIST, cdb.readUInt32BE(6));
    this.reportChanges();
    switch (cdb[0]) {
      case Operation.MODE_SENSE_6:
        return reply(modeData(cdb, this.readOnly), cdb[4]);
      case Operation.MODE_SENSE_10:
        return reply(modeData(cdb, this.readOnly), cdb.readUInt16BE(7));
      case Operation.READ_FORMAT_CAPACITIES:
        return reply(formatCapacitiesData(sectors, this.medium === 'present'), cdb.readUInt16BE(7));
      case Operation.PREVENT_ALLOW_MEDIUM_REMOVAL:
        this.locked = (cdb[4] & 1) !== 0;
        return NO_DATA_PHASE;
      case Operation.START_STOP_UNIT:
        this.startOrStop(cdb[4]);
        return NO_DATA_PHASE;
      case Operation.TEST_UNIT_READY:
      case Operation.SYNCHRONIZE_CACHE_10:
      case Operation.SYNCHRONIZE_CACHE_16:
        this.requireMedium();
        return NO_DATA_PHASE;
      case Operation.READ_CAPACITY_10:
        this.requireMedium();
        return reply(capacityData10(sectors));
      case Operation.SERVICE_ACTION_IN_16:
        if ((cdb[1] & 0x1f) !== READ_CAPACITY_16) throw new CheckCondition(Sense.INVALID_FIELD_IN_CDB);
        this.requireMedium();
        return reply(capacityData16(sectors), cdb.readUInt32BE(10));
      case Operation.READ_6:
      case Operation.READ_10:
      case Operation.READ_12:
      case Operation.READ_16:
        return this.read(this.extentOf(cdb));
      case Operation.WRITE_6:
      case Operation.WRITE_10:
      case Operation.WRITE_12:
      case Operation.WRITE_16:
        return this.write(this.extentOf(cdb));
      case Operation.VERIFY_10:
      case Operation.VERIFY_16:
        if (cdb[1] & BYTE_CHECK) throw new CheckCondition(Sense.INVALID_FIELD_IN_CDB);
        this.verify(this.extentOf(cdb));
        return NO_DATA_PHASE;
      default:
        throw new CheckCondition(Sense.INVALID_OPERATION_CODE);
    }
  }

  /**
   * A host reads the write protection again only after a change of medium. That would also fail the reads of a mounted
   * file system, so a change of protection is reported only once the host has unlocked the medium.
   */
  private reportChanges(): void {
    const isDue = this.unreported.has('medium') || (this.unreported.has('protection') && !this.locked);
    if (!isDue || this.medium !== 'present') return;
    this.unreported.clear();
    throw new CheckCondition(Sense.MEDIUM_MAY_HAVE_CHANGED);
  }

  /** A command that is under way also fails if the medium has been out in the meantime. */
  private requireMedium(): void {
    if (this.medium !== 'present') throw new CheckCondition(Sense.MEDIUM_NOT_PRESENT);
    if (this.unreported.has('medium')) this.reportChanges();
  }

  private requireWritable(): void {
    this.requireMedium();
    if (this.readOnly) throw new CheckCondition(Sense.WRITE_PROTECTED);
  }

  private startOrStop(bits: number): void {
    if (bits & StartStop.POWER_CONDITION) return;
    if (bits & StartStop.START) {
      if (bits & StartStop.LOAD_EJECT && this.medium === 'ejected') this.insertMedium();
      else this.requireMedium();
    } else if (bits & StartStop.LOAD_EJECT) {
      if (this.locked) throw new CheckCondition(Sense.MEDIUM_REMOVAL_PREVENTED);
      if (this.medium === 'present') this.medium = 'ejected';
    }
  }

  private extentOf(cdb: Buffer): Extent {
    this.requireMedium();
    const extent = parseExtent(cdb);
    if (extent.first + extent.count > this.storage.sectors) throw new CheckCondition(Sense.ADDRESS_OUT_OF_RANGE);
    return extent;
  }

  /** The first bad sector from `first` on, or Infinity. */
  private nextBadSector(first: number): number {
    const ahead = this.badSectors.filter((bad) => bad.first + bad.count > first);
    return Math.max(first, Math.min(...ahead.map((bad) => bad.first)));
  }

  private verify({ first, count }: Extent): void {
    const bad = this.nextBadSector(first);
    if (bad < first + count) throw new CheckCondition(Sense.UNRECOVERED_READ_ERROR, bad);
  }

  /** The host gets the sectors before a bad one. */
  private read({ first, count }: Extent): DataPhase {
    const readPart = (offset: number, length: number): Uint8Array => {
      this.requireMedium();
      const position = first * SECTOR_BYTES + offset;
      const sector = Math.floor(position / SECTOR_BYTES);
      const bad = this.nextBadSector(sector);
      const goodBytes = Math.max(0, Math.min(length, bad * SECTOR_BYTES - position));
      if (goodBytes < length) this.condition = new CheckCondition(Sense.UNRECOVERED_READ_ERROR, bad);
      try {
        return this.storage.read(position, goodBytes);
      } catch {
        throw new CheckCondition(Sense.UNRECOVERED_READ_ERROR, sector);
      }
    };
    return {
      length: count * SECTOR_BYTES,
      read: (offset, length) => this.attempt(() => readPart(offset, length)) ?? NO_DATA,
    };
  }

  /** Only whole sectors are stored, so that an interrupted write leaves each sector either old or new. */
  private write({ first, count }: Extent): DataPhase {
    this.requireWritable();
    let next = first;
    let unstored = NO_DATA;
    const writePart = (part: Uint8Array): void => {
      this.requireWritable();
      const data = unstored.length > 0 ? concatenate([unstored, part]) : part;
      const whole = Math.floor(data.length / SECTOR_BYTES);
      const good = Math.min(whole, this.nextBadSector(next) - next);
      try {
        this.storage.write(next * SECTOR_BYTES, data.subarray(0, good * SECTOR_BYTES));
      } catch (error) {
        throw new CheckCondition(codeOf(error) === 'ENOSPC' ? Sense.SPACE_ALLOCATION_FAILED : Sense.WRITE_ERROR, next);
      }
      next += good;
      if (good < whole) throw new CheckCondition(Sense.WRITE_ERROR, next);
      unstored = Uint8Array.from(data.subarray(whole * SECTOR_BYTES));
    };
    return {
      length: count * SECTOR_BYTES,
      write: (part) => {
        this.attempt(() => writePart(part));
        return (next - first) * SECTOR_BYTES;
      },
    };
  }
}

function reply(bytes: readonly number[], allocationLength = bytes.length): DataPhase {
  const data = Uint8Array.from(bytes.slice(0, allocationLength));
  return { length: data.length, read: (offset, length) => data.subarray(offset, offset + length) };
}

/** The top three bits of the operation code give the layout: of 6, 16, 12 or else 10 bytes. */
function parseExtent(cdb: Buffer): Extent {
  switch (cdb[0] >> 5) {
    case 0:
      return { first: cdb.readUIntBE(1, 3) & 0x1f_ffff, count: cdb[4] || 256 };
    case 4:
      return { first: Number(cdb.readBigUInt64BE(2)), count: cdb.readUInt32BE(10) };
    case 5:
      return { first: cdb.readUInt32BE(2), count: cdb.readUInt32BE(6) };
    default:
      return { first: cdb.readUInt32BE(2), count: cdb.readUInt16BE(7) };
  }
}
