// History, forecast and band as lines, on which periods are chosen and the forecast is dragged.
import { chartFrame } from "../ui/chart.js";
import { percent } from "../ui/format.js";

const HEADROOM = 1.15; // So that there is somewhere to drag the forecast to.
const GRIP_RADIUS = 8;
const CYCLES = { hour: 24, day: 7, week: 1 };
const CURSOR_KEYS = new Map([
  ["ArrowLeft", -1],
  ["ArrowRight", 1],
  ["PageDown", -7],
  ["PageUp", 7],
  ["Home", -Infinity],
  ["End", Infinity],
]);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const ordered = (a, b) => [Math.min(a, b), Math.max(a, b)];

/**
 * `periods` are the history's and, from index `ahead`, the forecast's. A range is the indexes of a
 * first and a last period. `marks` are `{range, label, open}`, and `chosen` is a range or null.
 * Calls `onPoint(index or null)`, `onChoose(range)`, and `onDrag(factor)` when the grip is let go.
 */
export function drawForecast(host, { periods, step, ahead, marks, chosen, draggable }, { onPoint, onChoose, onDrag }) {
  const [size, cycle] = [periods.length, CYCLES[step]];
  const tallest = d3.max(periods, (p) => Math.max(p.actual, p.high, p.forecast, p.unadjusted));
  const { svg, x, y } = chartFrame(host, [0, size], [0, tallest * HEADROOM || 1], (_, room) => {
    let every = Math.ceil(size / room);
    if (every > cycle) every = cycle * Math.ceil(every / cycle); // The same hour, or the same weekday.
    return d3.range(ahead % every, size - every / 3, every).map((index) => [index + 0.5, periods[index].tick]);
  });
  const [bottom, top] = y.range();
  const across = ([first, last]) => ({ x: x(first), width: x(last + 1) - x(first), y: top, height: bottom - top });
  svg.insert("rect", ".axis").attr({ class: "ahead", ...across([ahead, size - 1]) });

  /** Runs of `[position, period]`. A lone period spans its width, since one point draws nothing. */
  function runs(has) {
    const found = [];
    periods.forEach((period, index) => {
      if (!has(period)) return;
      if (!index || !has(periods[index - 1]) || period.followsGap) found.push([]);
      found.at(-1).push([index + 0.5, period]);
    });
    return found.map((run) => (run.length > 1 ? run : [-0.4, 0.4].map((side) => [run[0][0] + side, run[0][1]])));
  }
  const path = (name, shape, has) => svg.append("path").attr({ class: name, d: runs(has).map(shape).join("") });
  const line = (field) => d3.svg.line().x(([at]) => x(at)).y(([, period]) => y(period[field]));
  const band = d3.svg.area().x(([at]) => x(at)).y0(([, p]) => y(p.low)).y1(([, p]) => y(p.high));
  path("band", band, (period) => period.low !== null);
  // A period that the file reaches only in part would look like a fall.
  path("line actual", line("actual"), (period) => period.covered === 1);
  path("line unadjusted", line("unadjusted"), (period) => period.unadjusted !== null);
  path("line expected", line("forecast"), (period) => period.forecast !== null);

  marks.forEach(({ range, label, open }, index) => {
    const place = { ...across(range), y: top + (index % 3) * 18, height: 16, rx: 3 };
    const mark = svg.append("g").attr("class", "mark");
    mark.append("rect").attr(place);
    mark.append("title").text(label);
    if (place.width > 7 * label.length) mark.append("text").attr({ x: place.x + 5, y: place.y + 12 }).text(label);
    mark.on("pointerdown", () => d3.event.stopPropagation()).on("click", open);
  });

  const [shade, cursor] = ["chosen", "cursor"].map((name) => svg.append("rect").attr("class", name));
  const cover = (rect, range) => rect.attr({ ...across(range ?? [0, 0]), visibility: range ? "visible" : "hidden" });
  cover(shade, chosen);
  if (chosen && draggable) addGrip(svg, x, y, periods, chosen, onDrag);

  let current = null;
  let anchor = null;
  function point(index) {
    current = index === null ? null : clamp(index, anchor === null ? 0 : ahead, size - 1);
    cover(cursor, current === null ? null : [current, current]);
    if (anchor !== null) cover(shade, ordered(anchor, current));
    Object.assign(host, { ariaValueMin: 0, ariaValueMax: size - 1, ariaValueNow: current ?? ahead });
    onPoint(current);
  }
  function cancel() {
    anchor = null;
    cover(shade, chosen);
    point(null);
  }
  const indexAt = (event) => Math.floor(x.invert(event.clientX - host.getBoundingClientRect().left));
  host.onpointerdown = (event) => {
    if (!event.button && indexAt(event) >= ahead) {
      anchor = Math.min(indexAt(event), size - 1);
      host.setPointerCapture(event.pointerId);
    }
    point(indexAt(event));
  };
  host.onpointermove = (event) => point(indexAt(event));
  host.onpointerup = () => anchor !== null && onChoose(ordered(anchor, current));
  host.onpointerleave = (event) => event.pointerType !== "touch" && cancel();
  host.onpointercancel = host.onblur = cancel;
  host.onkeydown = (event) => {
    if (event.key === "Enter" && current >= ahead && current !== null) {
      event.preventDefault();
      onChoose(ordered(anchor ?? current, current));
    } else if (CURSOR_KEYS.has(event.key)) {
      event.preventDefault();
      anchor = event.shiftKey ? (anchor ?? Math.max(current ?? ahead, ahead)) : null;
      cover(shade, chosen);
      point((current ?? ahead - 1) + CURSOR_KEYS.get(event.key));
    }
  };
  point(null);
}

/** A level line at the chosen periods' mean forecast, to pull up or down. */
function addGrip(svg, x, y, periods, [first, last], onDrag) {
  const mean = d3.mean(periods.slice(first, last + 1), (period) => period.forecast);
  if (!mean) return;
  const [middle, grip] = [x((first + last + 1) / 2), svg.append("g").attr("class", "grip")];
  grip.append("line").attr({ x1: x(first), x2: x(last + 1) });
  grip.append("circle").attr({ cx: middle, r: GRIP_RADIUS });
  const label = grip.append("text").attr({ x: middle, y: -GRIP_RADIUS - 6 });
  const place = (level) => grip.attr("transform", `translate(0,${y(level)})`);
  place(mean);

  const node = grip.node();
  let factor = null;
  node.onpointerdown = (event) => {
    event.stopPropagation();
    node.setPointerCapture(event.pointerId);
    factor = 1;
  };
  node.onpointermove = (event) => {
    if (factor === null) return;
    event.stopPropagation();
    factor = y.invert(event.clientY - svg.node().getBoundingClientRect().top) / mean;
    place(mean * factor);
    label.text((factor > 1 ? "+" : "") + percent(factor - 1));
  };
  node.onpointerup = node.onpointercancel = (event) => {
    if (factor !== null) onDrag(event.type === "pointerup" ? factor : 1);
    factor = null;
  };
}
