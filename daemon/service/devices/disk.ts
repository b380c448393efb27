/** The built-in disk: a USB stick whose sectors are in an image file or in memory. */
import { UserError } from '../../../common/errors.js';
import { named, parseSwitch, wholeNumber } from '../../base/words.js';
import type { Script } from '../../machine/devices/script.js';
import { BulkOnlyTransport, Endpoint, PACKET_BYTES } from './bulk-only.js';
import { FileStorage, MemoryStorage, type Storage } from './disk-storage.js';
import { ScsiDisk } from './scsi-disk.js';

export type DiskOptions = ({ readonly path: string } | { readonly bytes: number }) & {
  readonly serialNumber: string;
  readonly readOnly?: boolean;
};

/** Mass storage, with the SCSI command set, over the Bulk-Only Transport. */
const INTERFACE_CLASS = [0x08, 0x06, 0x50] as const;
const MAX_BAD_RANGES = 1024;

/** The script may be started again after it has stopped. It then has the same contents, faults and medium. */
export function disk(options: DiskOptions): Script {
  const { serialNumber, readOnly = false } = options;
  const storage: Storage =
    'path' in options ? new FileStorage(options.path, readOnly) : new MemoryStorage(options.bytes);
  const unit = new ScsiDisk(storage, serialNumber);
  unit.setReadOnly(readOnly);
  let transport: BulkOnlyTransport | undefined;
  return {
    idVendor: 0x1209,
    idProduct: 0x0007,
    manufacturer: 'm8hub',
    product: 'Disk',
    serialNumber,
    maxPowerMa: 100,
    interfaces: [
      {
        class: INTERFACE_CLASS,
        endpoints: Object.values(Endpoint).map((address) => ({ address, type: 'bulk', packetSize: PACKET_BYTES })),
      },
    ],
    onStart(device) {
      storage.open?.();
      unit.powerOn();
      transport = new BulkOnlyTransport(unit, device);
    },
    onStop: () => storage.close?.(),
    onPower: () => unit.powerOn(),
    onReset: () => unit.reset(),
    onConfigured: () => transport?.reset(),
    onSetting: () => transport?.reset(),
    onHaltCleared: () => transport?.onHaltCleared(),
    onRequest: (setup) => transport?.onRequest(setup),
    onOut: (_, data) => transport?.onOut(data) ?? false,
    onIn: (_, length) => transport?.onIn(length),
    actions: {
      setReadOnly(value: unknown = true) {
        const on = parseSwitch(value);
        if (!on && readOnly) throw new UserError('a disk whose source has ?read-only cannot be made writable');
        unit.setReadOnly(on);
      },
      addBadSectors(firstSector: unknown, sectorCount: unknown = 1) {
        const first = named('the first sector', wholeNumber(0, storage.sectors - 1), firstSector);
        const count = named('the number of sectors', wholeNumber(1, storage.sectors - first), sectorCount);
        if (unit.badSectors.length >= MAX_BAD_RANGES) {
          throw new UserError(
            `the disk has ${MAX_BAD_RANGES} ranges of bad sectors, which is the most; clear them first`,
          );
        }
        unit.badSectors.push({ first, count });
      },
      clearBadSectors() {
        unit.badSectors = [];
      },
      removeMedium: () => unit.removeMedium(),
      insertMedium: () => unit.insertMedium(),
    },
  };
}
