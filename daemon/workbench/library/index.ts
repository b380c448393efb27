/** The public API of the `m8hub` package (docs/library.md). Every export must keep working in later releases. */
export { Bench } from './bench.js';
export type { Pending, TransferOptions } from '../../machine/bench/bench.js';
export { assemble, type AssembleOptions, builtinFirmware, loadFirmware, type SourceOptions } from './firmware.js';
export {
  clearPortFeature,
  getDescriptor,
  getPortStatus,
  parsePortStatus,
  request,
  setAddress,
  setConfiguration,
  setPortFeature,
} from './requests.js';

export { check } from '../check/check.js';
export { checkAllDoubts } from '../check/doubts.js';
export type { CheckOptions } from '../check/options.js';
export { Coverage } from '../../machine/probes/coverage.js';
export type { Finding, Margins, Place, Report, RuleResult, Sequence } from '../check/report/report.js';
export { formatReport } from './report.js';
export { formatReplay, replay } from './replay.js';
export type { ReplayDifference, ReplayOptions, ReplayReport } from '../replay/report.js';

export { startDaemon, startGuest } from './live.js';
export type {
  DaemonOptions,
  Fault,
  GuestHub,
  GuestOptions,
  LiveDaemon,
  LiveGuest,
  LiveHub,
  RunOptions,
  RunResult,
  WaitOptions,
} from './live-types.js';
export type { DaemonStatus } from '../../service/control/status.js';

export type { Level, Pin } from '../../../chip/gpio.js';
export type { PortFeatureName } from '../../../descriptors/hub.js';
export type { Setup } from '../../../descriptors/setup.js';
export { type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
export { type Firmware, FirmwareError } from '../../../firmware/firmware.js';
export type { DeviceControls, Script } from '../../machine/devices/script.js';
export type { TransferFault } from '../../machine/ports/transfer-fault.js';
export type { Wiring } from '../../machine/board/board.js';
export type { Diagnostic } from '../../machine/diagnostic.js';
export { EnumerationError, type Identity } from '../../machine/enumerate.js';
