/** An output file that is appended to. If a write fails, the file is truncated to the end of the previous write. */
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { closeLocked } from '../../../common/lock.js';

/** Outputs are private, since they may hold keystrokes and disk contents. */
export const OWNER_ONLY = 0o600;

const writeFile = promisify(fs.writeFile);

export class GrowingFile {
  readonly kind = 'file';
  bytes = 0;
  private readonly bytesBefore: number;
  private writing: Promise<void> | undefined;

  constructor(private readonly fd: number) {
    this.bytesBefore = fs.fstatSync(fd).size;
  }

  async write(records: Uint8Array): Promise<void> {
    try {
      // The header is written synchronously, since it is what identifies the file as m8hub's.
      if (this.bytes === 0) {
        fs.writeFileSync(this.fd, records);
      } else {
        this.writing = writeFile(this.fd, records);
        await this.writing;
      }
      this.bytes += records.length;
    } catch (error) {
      if (fs.fstatSync(this.fd).isFile()) fs.ftruncateSync(this.fd, this.bytesBefore + this.bytes);
      throw error;
    } finally {
      this.writing = undefined;
    }
  }

  close(): void {
    const close = (): void => closeLocked(this.fd);
    if (this.writing) this.writing.then(close, close);
    else close();
  }
}
