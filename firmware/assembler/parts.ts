/** The Cypress chips that the CPU directive can name, each with its CPU core and memory sizes. */

export interface Part {
  readonly id: string;
  readonly core: 'A' | 'B';
  /** First and last address of each range of RAM. */
  readonly ram: readonly (readonly [number, number])[];
  readonly promBytes: number;
}

// prettier-ignore
const FAMILIES: readonly (Omit<Part, 'id'> & { ids: string })[] = [
  { core: 'A', ram: [[0, 0x7f]], promBytes: 0x0800, ids: '63000 63100 63200' },
  { core: 'A', ram: [[0, 0x7f]], promBytes: 0x1000, ids: '63001 63101 63201' },
  { core: 'B', ram: [[0, 0x4f], [0xf0, 0xff]], promBytes: 0x0be0, ids: '63221 63231' },
  { core: 'B', ram: [[0, 0xff]], promBytes: 0x1000, ids: '63411 63511 64011 64111 66011 66111' },
  { core: 'B', ram: [[0, 0xff]], promBytes: 0x1800, ids: '63412 63512 63612 63722 63742 64012 64112 66012 66112' },
  { core: 'B', ram: [[0, 0xff]], promBytes: 0x1fe0, ids: '63413 63513 63613 63723 63743 64013 64113 64213 64313' },
  { core: 'B', ram: [[0, 0xff]], promBytes: 0x1fe0, ids: '65013 65113 66013 66113 67013 67113' },
];

export const PARTS: ReadonlyMap<string, Part> = new Map(
  FAMILIES.flatMap(({ ids, ...family }) => ids.split(' ').map((id) => [id, { id, ...family }] as const)),
);

/** The limits for a source that names no part. */
export const DEFAULT_PART = PARTS.get('65113') as Part;
/** The part that CYASM assumes for a source that names none. */
export const CYASM_PART = PARTS.get('63000') as Part;
