/** Formats the output of `m8hub ctl status` as text. docs/control.md explains its fields. */
import { printable } from '../../common/text.js';
import { describeFault } from '../machine/export/describe-fault.js';
import type { DaemonStatus, HubStatus, ServedPortStatus } from '../service/control/status.js';
import { stateOf, WITHOUT_HOST } from '../service/control/states.js';

function percent(share: number): string {
  return `${(100 * share).toFixed(1)} %`;
}

/** How many of a port's transfers each injected fault has affected. An older daemon sends no counts. */
function spoiltOn({ port, spoilt }: ServedPortStatus): string[] {
  const counts = Object.entries(spoilt ?? {}).flatMap(([kind, count]) => (count > 0 ? `${count} ${kind}` : []));
  return counts.length > 0 ? [`${counts.join(', ')} on port ${port}`] : [];
}

/** A row for each text, with the heading on the first. */
function listed(heading: string, texts: readonly string[]): string[][] {
  return texts.map((text, index) => [index === 0 ? heading : '', text]);
}

function columns(rows: readonly string[][]): string[] {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column])).join('  ')}`.trimEnd());
}

function hubLines(hub: HubStatus): string[] {
  const title = ['', `${hub.busid}  ${hub.id}  ${hub.firmware}`];
  if (!hub.running) return [...title, '  about to be started, or restarted after a crash'];
  const { pacer, resets, faults = [] } = hub;
  const lateness = `answers late by ${pacer.latenessMs.p50.toFixed(2)} ms (p50), ${pacer.latenessMs.p99.toFixed(2)} ms (p99)`;
  return [
    ...title,
    ...columns([
      ['host', hub.host ?? `none${WITHOUT_HOST[hub.stage] ?? ''}`],
      ['chip', hub.held ? `${hub.chip}, but stopped by a debugger` : hub.chip],
      ['bus', `${hub.bus}, load ${percent(hub.busLoad)}`],
      ['frames', hub.host ? `${hub.frames}, ${lateness}` : `${hub.frames}`],
      ['slip', `${Math.round(pacer.slipMs)} ms in ${pacer.slips} ${pacer.slips === 1 ? 'stall' : 'stalls'}`],
      ['resets', `${resets.bus} bus, ${resets.watchdog} watchdog, ${resets.crash} crash`],
      ...listed('faults', faults.map(describeFault)),
      ...listed('spoilt', hub.ports.flatMap(spoiltOn)),
    ]),
    '',
    ...columns([
      ['PORT', 'STATE', 'LANE', 'LOAD', 'DEVICE'],
      ...hub.ports.map((port) => [
        `${port.port}`,
        stateOf(port),
        port.lane,
        percent(port.busLoad),
        port.source ? `${port.source} (${port.device})` : '-',
      ]),
      ...(hub.embeddedLane === 'none' ? [] : [['5', '-', hub.embeddedLane, '-', 'embedded function']]),
    ]),
    ...hub.ports.flatMap(({ port, misfits = [] }) => misfits.map((reason) => `  port ${port} cannot carry: ${reason}`)),
  ];
}

export function statusText({ version, pid, listening, hubs }: DaemonStatus): string {
  const lines = [
    `m8hub ${version}, process ${pid}, listening on ${listening.join(' and ')}`,
    ...hubs.flatMap(hubLines),
  ];
  return `${lines.map(printable).join('\n')}\n`;
}
