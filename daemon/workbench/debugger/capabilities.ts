/** The capabilities that the adapter announces to an editor. */
import type { DebugProtocol } from '@vscode/debugprotocol';

export const CAPABILITIES: DebugProtocol.Capabilities = {
  supportsConfigurationDoneRequest: true,
  supportsConditionalBreakpoints: true,
  supportsHitConditionalBreakpoints: true,
  supportsLogPoints: true,
  supportsFunctionBreakpoints: true,
  supportsInstructionBreakpoints: true,
  supportsDataBreakpoints: true,
  supportsSteppingGranularity: true,
  supportsEvaluateForHovers: true,
  supportsSetVariable: true,
  supportsSetExpression: true,
  supportsReadMemoryRequest: true,
  supportsWriteMemoryRequest: true,
  supportsDisassembleRequest: true,
  supportsExceptionInfoRequest: true,
  supportsExceptionFilterOptions: true,
  exceptionBreakpointFilters: [
    {
      filter: 'diagnostic',
      label: 'Diagnostics',
      description:
        'A watchdog reset, a halt, an unassigned opcode, a stack overflow, a reserved register or a wrong toggle',
      default: true,
      supportsCondition: true,
      conditionDescription: 'Words to look for, such as: watchdog | stack',
    },
    {
      filter: 'request',
      label: 'USB requests',
      description: 'A setup packet has come for the firmware',
      supportsCondition: true,
      conditionDescription: 'Words to look for, such as: SetPortFeature PORT_RESET | SET_CONFIGURATION',
    },
  ],
};
