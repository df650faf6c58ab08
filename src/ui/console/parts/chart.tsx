import type { JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { useCell } from "../cell.js";
import { palette } from "../theme.js";

export interface Series {
  label: string;
  /** The class that has its colour. */
  kind: string;
  values: (number | null)[];
}

interface Props {
  label: string;
  /** In seconds. */
  times: number[];
  series: Series[];
  format(value: number): string;
}

const HEIGHT = 170;

export function Chart({ label, times, series, format }: Props): JSX.Element {
  const [figure, canvas, plot] = [useRef<HTMLElement>(null), useRef<HTMLDivElement>(null), useRef<uPlot | null>(null)];
  const [pointed, setPointed] = useState<number | undefined>(undefined);
  const colours = useCell(palette);
  const data: uPlot.AlignedData = [times, ...series.map(({ values }) => values)];
  const step = (times[1] ?? 0) - (times[0] ?? 0);
  const clock = (time: number): string =>
    new Date(time * 1000).toLocaleTimeString(undefined, {
      timeStyle: time % 60 ? "medium" : "short",
      hourCycle: "h23",
    });

  useLayoutEffect(() => {
    const element = canvas.current!;
    const { color, borderColor, fontFamily } = getComputedStyle(element);
    const axis = { stroke: color, font: `11px ${fontFamily}`, ticks: { show: false } };
    const lines = [...figure.current!.querySelectorAll(".swatch")].map((swatch): uPlot.Series => {
      const stroke = getComputedStyle(swatch).color;
      return {
        stroke,
        width: 2,
        fill: stroke.replace(")", ", 0.09)"),
        points: { show: true, size: 3, fill: stroke },
        spanGaps: true,
      };
    });
    const options: uPlot.Options = {
      width: element.clientWidth,
      height: HEIGHT,
      padding: [10, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false } },
      scales: { y: { range: (_, __, most) => [0, (most || 1) * 1.1] } },
      axes: [
        { ...axis, size: 28, space: 58, grid: { show: false }, values: (_, ticks) => ticks.map(clock) },
        {
          ...axis,
          size: 62,
          space: 28,
          grid: { stroke: borderColor, width: 1 },
          values: (_, ticks) => ticks.map(format),
        },
      ],
      series: [{}, ...lines],
      hooks: { setCursor: [({ cursor }) => setPointed(cursor.idx ?? undefined)] },
    };
    const made = new uPlot(options, data, element);
    plot.current = made;
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [colours, step]);
  useLayoutEffect(() => plot.current!.setData(data), [JSON.stringify(data)]);

  const at = pointed ?? times.length - 1;
  const peaks = series.map(({ label, values }) => `${label} at most ${format(Math.max(0, ...values.map(Number)))}`);
  return (
    <figure ref={figure}>
      <figcaption>
        {series.map(({ label, kind, values }) => (
          <span key={label}>
            <i class={`swatch ${kind}`} /> {label} <b>{values[at] == null ? "–" : format(values[at])}</b>
          </span>
        ))}
        {pointed !== undefined && <span>at {clock(times[at]!)}</span>}
      </figcaption>
      <div ref={canvas} class="plot" role="img" aria-label={`${label}: ${peaks.join(", ")}`} />
    </figure>
  );
}
