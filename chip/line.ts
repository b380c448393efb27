/** The state of a USB pair: which of its wires is high, if any. */
export type Line = 'SE0' | 'D+' | 'D-';

/** J, the idle state, which the device's pull-up resistor produces. */
export function lineJ(lowSpeed: boolean): Line {
  return lowSpeed ? 'D-' : 'D+';
}

/** K, which signals resume. */
export function lineK(lowSpeed: boolean): Line {
  return lineJ(!lowSpeed);
}
