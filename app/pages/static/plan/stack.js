// A stacked bar chart with a cursor. Each series is one path, so thousands of bars stay quick.
import { addCursor, periodFrame } from "../ui/chart.js";
import { sum } from "../ui/format.js";

const MOST_SPACED_BARS = 100;

/** Calls `onPoint` with the index of the run pointed at, or with null. */
export function drawStack(host, series, runs, onPoint) {
  const size = runs.length;
  const tallest = d3.max(runs, (_, index) => sum(series, ({ values }) => values[index]));
  const frame = periodFrame(host, runs, tallest);
  const { svg, x, y } = frame;

  const inset = size > MOST_SPACED_BARS ? 0 : 0.1;
  const layers = d3.layout.stack()(series.map(({ values }) => values.map((v, i) => ({ x: i, y: v }))));
  const bar = (d) =>
    `M${x(d.x + inset)},${y(d.y0)}V${y(d.y0 + d.y)}H${x(d.x + 1 - inset)}V${y(d.y0)}Z`;
  layers.forEach((layer, index) => {
    svg.append("path").attr("d", layer.map(bar).join("")).style("fill", series[index].colour);
  });

  addCursor(host, frame, size, onPoint);
}
