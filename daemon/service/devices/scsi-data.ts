/** The codes of a SCSI disk, and the layouts of the data by which it describes itself (SPC-2 and SBC-2). */
import { SECTOR_BYTES } from './disk-storage.js';

export const Operation = {
  TEST_UNIT_READY: 0x00,
  REQUEST_SENSE: 0x03,
  READ_6: 0x08,
  WRITE_6: 0x0a,
  INQUIRY: 0x12,
  MODE_SENSE_6: 0x1a,
  START_STOP_UNIT: 0x1b,
  PREVENT_ALLOW_MEDIUM_REMOVAL: 0x1e,
  READ_FORMAT_CAPACITIES: 0x23,
  READ_CAPACITY_10: 0x25,
  READ_10: 0x28,
  WRITE_10: 0x2a,
  VERIFY_10: 0x2f,
  SYNCHRONIZE_CACHE_10: 0x35,
  MODE_SENSE_10: 0x5a,
  READ_16: 0x88,
  WRITE_16: 0x8a,
  VERIFY_16: 0x8f,
  SYNCHRONIZE_CACHE_16: 0x91,
  SERVICE_ACTION_IN_16: 0x9e,
  REPORT_LUNS: 0xa0,
  READ_12: 0xa8,
  WRITE_12: 0xaa,
} as const;

/** Why a command has failed: the sense key, the additional sense code and its qualifier. */
export const Sense = {
  NONE: [0x0, 0x00, 0x00],
  MEDIUM_NOT_PRESENT: [0x2, 0x3a, 0x00],
  WRITE_ERROR: [0x3, 0x0c, 0x00],
  UNRECOVERED_READ_ERROR: [0x3, 0x11, 0x00],
  INVALID_OPERATION_CODE: [0x5, 0x20, 0x00],
  ADDRESS_OUT_OF_RANGE: [0x5, 0x21, 0x00],
  INVALID_FIELD_IN_CDB: [0x5, 0x24, 0x00],
  SAVING_NOT_SUPPORTED: [0x5, 0x39, 0x00],
  MEDIUM_REMOVAL_PREVENTED: [0x5, 0x53, 0x02],
  MEDIUM_MAY_HAVE_CHANGED: [0x6, 0x28, 0x00],
  WRITE_PROTECTED: [0x7, 0x27, 0x00],
  SPACE_ALLOCATION_FAILED: [0x7, 0x27, 0x07],
} as const;

/** Thrown to fail a command. */
export class CheckCondition extends Error {
  constructor(
    readonly sense: (typeof Sense)[keyof typeof Sense],
    /** The first sector that could not be read or written. */
    readonly sector?: number,
  ) {
    super('CHECK CONDITION');
  }
}

const MAX_UINT32 = 0xffff_ffff;
const VENDOR = 'm8hub'.padEnd(8);
const PRODUCT = 'Disk'.padEnd(16);
const REVISION = '1.00';
const VitalPage = { SUPPORTED_PAGES: 0x00, SERIAL_NUMBER: 0x80, IDENTIFICATION: 0x83 } as const;
const ModePage = { CACHING: 0x08, ALL: 0x3f } as const;

function bigEndian(value: number, bytes: number): number[] {
  return Array.from({ length: bytes }, (_, index) => Math.floor(value / 256 ** (bytes - 1 - index)) % 256);
}

const zeros = (length: number): number[] => bigEndian(0, length);
const ascii = (text: string): number[] => [...Buffer.from(text, 'latin1')];

/** In the fixed format, whose field for the sector has 32 bits. */
export function senseData(condition: CheckCondition | undefined): number[] {
  const [key, code, qualifier] = condition?.sense ?? Sense.NONE;
  const sector = condition?.sector ?? Infinity;
  const [valid, information] = sector <= MAX_UINT32 ? [0x80, sector] : [0, 0];
  return [valid | 0x70, 0, key, ...bigEndian(information, 4), 10, ...zeros(4), code, qualifier, ...zeros(4)];
}

export function inquiryData(cdb: Buffer, serialNumber: string): number[] {
  const [, flags, page] = cdb;
  // A direct-access device with a removable medium, which follows SPC-2.
  if (flags === 0 && page === 0) return [0, 0x80, 4, 2, 31, 0, 0, 0, ...ascii(VENDOR + PRODUCT + REVISION)];
  const identifier = ascii(VENDOR + PRODUCT + serialNumber);
  const pages: Partial<Record<number, number[]>> = {
    [VitalPage.SUPPORTED_PAGES]: Object.values(VitalPage),
    [VitalPage.SERIAL_NUMBER]: ascii(serialNumber),
    // One identifier in ASCII, of the type that begins with the vendor's name.
    [VitalPage.IDENTIFICATION]: [2, 1, 0, identifier.length, ...identifier],
  };
  const contents = flags === 1 ? pages[page] : undefined;
  if (!contents) throw new CheckCondition(Sense.INVALID_FIELD_IN_CDB);
  return [0, page, 0, contents.length, ...contents];
}

/** The only page is the caching page. It says that there is no write cache, and none of it can be changed. */
export function modeData(cdb: Buffer, readOnly: boolean): number[] {
  const [pageControl, page, subpage] = [cdb[2] >> 6, cdb[2] & 0x3f, cdb[3]];
  if (pageControl === 3) throw new CheckCondition(Sense.SAVING_NOT_SUPPORTED);
  if ((page !== ModePage.CACHING && page !== ModePage.ALL) || (subpage !== 0 && subpage !== 0xff)) {
    throw new CheckCondition(Sense.INVALID_FIELD_IN_CDB);
  }
  const isShort = cdb[0] === Operation.MODE_SENSE_6;
  const rest = [0, readOnly ? 0x80 : 0, ...zeros(isShort ? 1 : 4), ModePage.CACHING, 18, ...zeros(18)];
  return [...bigEndian(rest.length, isShort ? 1 : 2), ...rest];
}

/** The highest address tells the host to ask again with READ CAPACITY (16). */
export function capacityData10(sectors: number): number[] {
  return [...bigEndian(Math.min(sectors - 1, MAX_UINT32), 4), ...bigEndian(SECTOR_BYTES, 4)];
}

export function capacityData16(sectors: number): number[] {
  return [...bigEndian(sectors - 1, 8), ...bigEndian(SECTOR_BYTES, 4), ...zeros(20)];
}

/** From the UFI command set, for Windows. The descriptor's code is 2 for a formatted medium, and 3 for none. */
export function formatCapacitiesData(sectors: number, hasMedium: boolean): number[] {
  const count = bigEndian(Math.min(sectors, MAX_UINT32), 4);
  return [...bigEndian(8, 4), ...count, hasMedium ? 2 : 3, ...bigEndian(SECTOR_BYTES, 3)];
}

/** A list with logical unit 0 alone. */
export const LUN_LIST = [...bigEndian(8, 4), ...zeros(12)];
