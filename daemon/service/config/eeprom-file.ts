/** Loads the contents of the board's EEPROM from a file, which is never written. */
import { FirmwareError } from '../../../firmware/firmware.js';
import { type LoadOptions, readData } from '../../../firmware/load.js';
import { printable } from '../../../common/text.js';
import { EEPROM_BYTES } from '../../machine/board/eeprom.js';

/** Throws FirmwareError. */
export function loadEeprom(path: string, options?: LoadOptions): Uint8Array {
  const bytes = readData(path, options);
  if (bytes.length > EEPROM_BYTES) {
    throw new FirmwareError(
      `${printable(path)}: ${bytes.length} bytes are too many for the EEPROM; a 24C02 holds ${EEPROM_BYTES}`,
    );
  }
  return bytes;
}
