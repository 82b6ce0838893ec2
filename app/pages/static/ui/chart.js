// The frame that line and area charts share: an SVG as large as its host, with two axes.
import { compact } from "./format.js";

const MARGIN = { top: 10, right: 12, bottom: 26, left: 56 };
const TICK_SPACING = 100;
const CURSOR_KEYS = new Map([
  ["ArrowLeft", -1],
  ["ArrowRight", 1],
  ["PageDown", -10],
  ["PageUp", 10],
  ["Home", -Infinity],
  ["End", Infinity],
]);

/**
 * `ticks(x, room)` gives the x axis's `[position, label]` pairs, at most `room` of them.
 * Returns the D3 selection to draw in, and the two scales.
 */
export function chartFrame(host, xDomain, yDomain, ticks) {
  const { clientWidth: width, clientHeight: height } = host;
  const y = d3.scale.linear().domain(yDomain).nice(5).clamp(true);
  y.range([height - MARGIN.bottom, MARGIN.top]);
  const levels = y.ticks(5);
  // On a narrow range, rounding to three figures would give several levels the same label.
  const distinct = levels.every((level) => Number(level.toPrecision(3)) === level);
  const levelLabel = distinct ? compact : y.tickFormat(5);
  const left = Math.max(MARGIN.left, 14 + 7 * d3.max(levels, (level) => levelLabel(level).length));
  const x = d3.scale.linear().domain(xDomain).range([left, width - MARGIN.right]);

  host.replaceChildren();
  const svg = d3.select(host).append("svg").attr("viewBox", `0 0 ${width} ${height}`);
  const yAxis = d3.svg.axis().scale(y).orient("left").tickValues(levels).tickFormat(levelLabel);
  yAxis.tickSize(left + MARGIN.right - width, 0).tickPadding(8);
  svg.append("g").attr({ class: "axis", transform: `translate(${left},0)` }).call(yAxis);

  const labels = new Map(ticks(x, Math.max(2, Math.floor((width - left) / TICK_SPACING))));
  const xAxis = d3.svg.axis().scale(x).tickSize(5, 0).tickValues([...labels.keys()]);
  xAxis.tickFormat((position) => labels.get(position));
  const baseline = `translate(0,${height - MARGIN.bottom})`;
  svg.append("g").attr({ class: "axis", transform: baseline }).call(xAxis);
  return { svg, x, y };
}

/** A frame with one unit of x for each of `runs`, which have a `tick`. */
export function periodFrame(host, runs, tallest) {
  const size = runs.length;
  return chartFrame(host, [0, size], [0, tallest || 1], (_, room) => {
    let every = Math.ceil(size / room);
    if (every > 24) every = 24 * Math.ceil(every / 24); // Hourly ticks then fall at the same hour.
    return d3.range(0, size - every / 2, every).map((index) => [index + 0.5, runs[index].tick]);
  });
}

/** Pointer and keys move it along a `periodFrame`. Calls `onPoint` with its index, or with null. */
export function addCursor(host, { svg, x, y }, size, onPoint) {
  const [bottom, top] = y.range();
  const cursor = svg.append("rect");
  cursor.attr({ class: "cursor", y: top, height: bottom - top, width: x(1) - x(0) });
  let current = null;
  function point(index) {
    current = index === null ? null : Math.min(Math.max(index, 0), size - 1);
    cursor.attr({ x: x(current ?? 0), visibility: current === null ? "hidden" : "visible" });
    Object.assign(host, { ariaValueMax: size - 1, ariaValueNow: current ?? 0 });
    onPoint(current);
  }
  host.onpointermove = host.onpointerdown = (event) =>
    point(Math.floor(x.invert(event.clientX - host.getBoundingClientRect().left)));
  host.onpointerleave = (event) => {
    if (event.pointerType !== "touch") point(null);
  };
  host.onblur = () => point(null);
  host.onkeydown = (event) => {
    if (!CURSOR_KEYS.has(event.key)) return;
    event.preventDefault();
    point((current ?? -1) + CURSOR_KEYS.get(event.key));
  };
  point(null);
}
