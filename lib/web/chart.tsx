import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { formatNumber } from './format.ts';

/** Told apart with any kind of colour vision, and readable on both backgrounds. */
const COLORS = ['#6366f1', '#0d9488', '#e8890c', '#db2777', '#0ea5e9', '#8b8fa3'];
const AXIS_COLOR = '#7c8296';
const GRID = { stroke: '#7c829626', width: 1 };
const HEIGHT = 170;

export interface ChartProps {
  /** Unix seconds. */
  times: number[];
  series: [label: string, values: (number | null)[]][];
}

function formatTicks(_plot: uPlot, ticks: number[]): string[] {
  const span = (ticks.at(-1) ?? 0) - (ticks[0] ?? 0);
  const style: Intl.DateTimeFormatOptions =
    span > 2 * 86400
      ? { month: 'short', day: 'numeric' }
      : { timeStyle: span < 600 ? 'medium' : 'short', hourCycle: 'h23' };
  return ticks.map((tick) => new Date(tick * 1000).toLocaleString('en', style));
}

export function Chart({ times, series }: ChartProps): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | null>(null);
  const data: uPlot.AlignedData = [times, ...series.map(([, values]) => values)];

  useEffect(() => {
    const element = holder.current as HTMLDivElement;
    const axis = { stroke: AXIS_COLOR, grid: GRID, ticks: { show: false } };
    const options: uPlot.Options = {
      width: element.clientWidth,
      height: HEIGHT,
      cursor: { drag: { x: false }, y: false },
      scales: { y: { range: (_plot, _min, max) => [0, Math.max(max * 1.1, 1)] } },
      axes: [
        { ...axis, size: 28, space: 90, values: formatTicks },
        { ...axis, size: 48, values: (_plot, ticks) => ticks.map(formatNumber) },
      ],
      series: [
        { class: 'time-series' },
        ...series.map(([label, values], index) => ({
          label,
          stroke: COLORS[index % COLORS.length],
          fill: index === 0 ? `${COLORS[0]}1f` : undefined,
          width: 2,
          points: { show: values.includes(null), size: 4 },
          // With the pointer away, the legend shows the latest value.
          value: (self: uPlot, value: number | null, line: number, at: number | null) => {
            const shown = at === null ? self.data[line]?.at(-1) : value;
            return shown === null || shown === undefined ? '–' : formatNumber(shown);
          },
        })),
      ],
    };
    const made = new uPlot(options, data, element);
    plot.current = made;
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [series.map(([label]) => label).join('\n')]);
  useEffect(() => plot.current?.setData(data));

  return <div class="chart" ref={holder} />;
}
