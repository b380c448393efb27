// A device with a bootloader, after the Device Firmware Upgrade specification 1.1. examples/dfu.sh flashes it.

const Request = { DETACH: 0, DNLOAD: 1, UPLOAD: 2, GETSTATUS: 3, CLRSTATUS: 4, GETSTATE: 5, ABORT: 6 };
const State = { APP_IDLE: 0, IDLE: 2, DNLOAD_IDLE: 5, UPLOAD_IDLE: 9, ERROR: 10 };
const Status = { OK: 0, ADDRESS: 8, STALLED_PACKET: 15 };
const FLASH_BYTES = 256 * 1024;
const IDENTITY = { idVendor: 0x1209, manufacturer: 'm8hub', serialNumber: 'DFU1' };

// It downloads and uploads 1,024 bytes at a time, still answers after a download, and detaches by itself.
const FUNCTIONAL_DESCRIPTOR = [9, 0x21, 0x0f, 0xe8, 0x03, 0x00, 0x04, 0x10, 0x01];

const isClassRequest = ({ bmRequestType }) => (bmRequestType & 0x7f) === 0x21;

/** Run-time mode. The product string shows which firmware it has. */
function application(firmware) {
  let device;
  return {
    ...IDENTITY,
    idProduct: 0x000c,
    product: `Firmware of ${firmware.length} bytes`,
    interfaces: [{ class: [0xfe, 1, 1], extra: FUNCTIONAL_DESCRIPTOR }],
    onStart: (controls) => (device = controls),
    onRequest(setup) {
      if (!isClassRequest(setup)) return undefined;
      if (setup.bRequest === Request.GETSTATUS) return [Status.OK, 0, 0, 0, State.APP_IDLE, 0];
      if (setup.bRequest === Request.GETSTATE) return [State.APP_IDLE];
      if (setup.bRequest !== Request.DETACH) return undefined;
      device.connect(bootloader(firmware));
      return [];
    },
  };
}

/** DFU mode. Its flash takes no time to write, so the host never sees the states in which a device is busy. */
function bootloader(firmware) {
  let device;
  let state = State.IDLE;
  let status = Status.OK;
  let downloaded = [];
  let uploadedBytes = 0;
  let isUsed = false;

  function fail(reason) {
    state = State.ERROR;
    status = reason;
  }

  function becomeIdle() {
    state = State.IDLE;
    status = Status.OK;
    downloaded = [];
    uploadedBytes = 0;
    return [];
  }

  /** An empty block ends the download. */
  function download(block) {
    if (downloaded.length + block.length > FLASH_BYTES) return fail(Status.ADDRESS);
    if (block.length === 0) {
      firmware = downloaded;
      return becomeIdle();
    }
    downloaded.push(...block);
    state = State.DNLOAD_IDLE;
    return [];
  }

  /** A short block ends the upload. */
  function upload(length) {
    const block = firmware.slice(uploadedBytes, uploadedBytes + length);
    uploadedBytes += block.length;
    state = State.UPLOAD_IDLE;
    if (block.length < length) becomeIdle();
    return block;
  }

  return {
    ...IDENTITY,
    idProduct: 0x000d,
    product: 'Bootloader',
    interfaces: [{ class: [0xfe, 1, 2], name: 'Flash', extra: FUNCTIONAL_DESCRIPTOR }],
    onStart: (controls) => (device = controls),
    onReset() {
      // The resets before the first request belong to its enumeration.
      if (isUsed) device.connect(application(firmware));
    },
    onRequest(setup, data) {
      if (!isClassRequest(setup)) return undefined;
      isUsed = true;
      const { bRequest, wLength } = setup;
      const mayDownload = state === State.DNLOAD_IDLE || (state === State.IDLE && wLength > 0);
      if (bRequest === Request.GETSTATUS) return [status, 0, 0, 0, state, 0];
      if (bRequest === Request.GETSTATE) return [state];
      if (bRequest === Request.DNLOAD && mayDownload) return download(data);
      if (bRequest === Request.UPLOAD && [State.IDLE, State.UPLOAD_IDLE].includes(state)) return upload(wLength);
      if (bRequest === (state === State.ERROR ? Request.CLRSTATUS : Request.ABORT)) return becomeIdle();
      // dfu-util sends this before its reset.
      if (bRequest === Request.DETACH) return [];
      return fail(Status.STALLED_PACKET);
    },
  };
}

export default () => application([]);
