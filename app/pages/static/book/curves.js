// Running totals of a bid or a campaign: delivered, still expected, and its schedule.
import { addCursor, periodFrame } from "../ui/chart.js";
import { el } from "../ui/dom.js";
import { sum } from "../ui/format.js";

const SMALL = { width: 140, height: 36, inset: 2 };
const CURVES = ["schedule", "expected", "delivered"];

/** Where the counts reach, in periods from the first that is shown. */
export function presentOf({ period, period_starts: starts, end, counted_until: until }) {
  if (period < 0 || period >= starts.length) return Math.max(Math.min(period, starts.length), 0);
  const [from, to, now] = [starts[period], starts[period + 1] ?? end, until].map(Date.parse);
  return period + (now - from) / (to - from);
}

function totals(byPeriod, before) {
  let total = before;
  return [before, ...byPeriod.map((impressions) => (total += impressions))];
}

/** Each curve is a list of totals at the periods' boundaries, or null. Older periods lie in the first. */
export function curvesOf(row, present) {
  const before = row.delivered - sum(row.delivered_by_period);
  const dueInView = sum((row.schedule_by_period ?? []).map((due, at) => due * Math.min(Math.max(present - at, 0), 1)));
  return {
    delivered: totals(row.delivered_by_period, before),
    expected: row.expected_by_period && totals(row.expected_by_period, before),
    schedule: row.schedule_by_period && totals(row.schedule_by_period, Math.max(row.due - dueInView, 0)),
  };
}

function addLines(svg, x, y, curves, present) {
  const points = (name) => curves[name]?.map((total, at) => [at, total]) ?? [];
  const now = [present, curves.delivered.at(-1)];
  const lines = {
    schedule: points("schedule"),
    expected: curves.expected ? [now, ...points("expected").filter(([at]) => at > present)] : [],
    delivered: [...points("delivered").filter(([at]) => at < present), now],
  };
  const shape = d3.svg.line().x(([at]) => x(at)).y(([, total]) => y(total));
  for (const name of CURVES) svg.append("path").attr({ class: `line ${name}`, d: shape(lines[name]) });
  return now;
}

const tallestOf = (curves) => d3.max(CURVES, (name) => curves[name]?.at(-1)) || 1;

export function drawCurves(host, curves, present, runs, onPoint) {
  const frame = periodFrame(host, runs, tallestOf(curves));
  const { svg, x, y } = frame;
  const [at, total] = addLines(svg, x, y, curves, present);
  svg.append("circle").attr({ class: "present", cx: x(at), cy: y(total), r: 4 });
  addCursor(host, frame, runs.length, onPoint);
}

/** The same with no axes, for a table's row, whose cells give the figures. */
export function smallCurves(curves, present) {
  const { width, height, inset } = SMALL;
  const host = el("span.small-chart", { ariaHidden: "true" });
  const x = d3.scale.linear().domain([0, curves.delivered.length - 1]).range([inset, width - inset]);
  const y = d3.scale.linear().domain([0, tallestOf(curves)]).range([height - inset, inset]);
  addLines(d3.select(host).append("svg").attr({ width, height }), x, y, curves, present);
  return host;
}
