/** A live plot of the last minute. */
import type UPlot from 'uplot';

declare const uPlot: typeof UPlot;

const WINDOW_SECONDS = 60;
const HEIGHT = 170;

export interface PlotSettings {
  readonly unit: string;
  readonly decimals: number;
  /** The top of the scale is at least this, so that noise is not magnified. */
  readonly minTop: number;
  /** The label of each series, and the name of its colour in the style sheet. */
  readonly series: readonly (readonly [label: string, colour: string])[];
}

const colour = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(`--${name}`);

export class Plot {
  private readonly plot: UPlot;
  private rows: { seconds: number; values: (number | null)[] }[] = [];

  constructor(
    element: HTMLElement,
    private readonly settings: PlotSettings,
  ) {
    const { unit, decimals, minTop, series } = settings;
    const line = { stroke: colour('line'), width: 1 };
    const axis = { stroke: colour('dim'), font: '11px system-ui', grid: line, ticks: { show: false } };
    const options: UPlot.Options = {
      width: element.clientWidth,
      height: HEIGHT,
      padding: [8, 16, 0, 0],
      cursor: { drag: { x: false }, y: false },
      legend: { markers: { stroke: (_, index) => `var(--${series[index - 1][1]})` } },
      scales: {
        x: { time: false, range: [-WINDOW_SECONDS, 0] },
        y: { range: (_, __, max) => [0, Math.max(minTop, 1.05 * max)] },
      },
      axes: [
        { ...axis, size: 24, values: (_, ticks) => ticks.map((tick) => (tick === 0 ? 'now' : `${tick} s`)) },
        { ...axis, size: 56, values: (_, ticks) => ticks.map((tick) => `${tick} ${unit}`) },
      ],
      series: [
        {},
        ...series.map(([label, name]): UPlot.Series => ({
          label,
          stroke: colour(name),
          width: 2,
          points: { show: false },
          // When the pointer is not over the plot, the legend shows the latest value.
          value: (plot, value, index, pointed) =>
            (pointed === null ? plot.data[index].at(-1) : value)?.toFixed(decimals).concat(` ${unit}`) ?? '-',
        })),
      ],
    };
    this.plot = new uPlot(options, this.columns(0), element);
    new ResizeObserver(() => this.plot.setSize({ width: element.clientWidth, height: HEIGHT })).observe(element);
  }

  add(values: (number | null)[]): void {
    const now = performance.now() / 1000;
    this.rows = [...this.rows.filter(({ seconds }) => seconds > now - WINDOW_SECONDS), { seconds: now, values }];
    this.plot.setData(this.columns(now));
    this.plot.setLegend({ idx: this.plot.cursor.idx ?? undefined });
  }

  private columns(now: number): UPlot.AlignedData {
    const { rows } = this;
    return [
      rows.map(({ seconds }) => seconds - now),
      ...this.settings.series.map((_, index) => rows.map(({ values }) => values[index])),
    ];
  }
}
