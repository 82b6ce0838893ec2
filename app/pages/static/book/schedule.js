// The chart of one bid, one campaign or the whole book against its schedule.
import { periodsOf } from "../plan/periods.js";
import { byId, el, onWidth, refill } from "../ui/dom.js";
import { count, counted, sum } from "../ui/format.js";
import { pairs } from "../ui/parts.js";
import { curvesOf, drawCurves, presentOf } from "./curves.js";
import { book, watch } from "./state.js";

const [chart, whose] = ["chart", "choice"].map((part) => byId(`schedule-${part}`));

/** Bids as one. Those with no schedule would make the rest look ahead, so they count only alone. */
export function together(bids, { period_starts: starts }) {
  const scheduled = bids.filter((bid) => bid.schedule_by_period);
  const members = scheduled.length ? scheduled : bids;
  const has = (field) => members.every((bid) => bid[field] !== null);
  const total = (field) => (has(field) ? sum(members, (bid) => bid[field]) : null);
  const byPeriod = (field) => (has(field) ? starts.map((_, at) => sum(members, (bid) => bid[field][at])) : null);
  return Object.fromEntries([
    ...["delivered", "expected", "goal", "due"].map((field) => [field, total(field)]),
    ...["delivered", "expected", "schedule"].map((name) => [`${name}_by_period`, byPeriod(`${name}_by_period`)]),
    ["leftOut", bids.length - members.length],
  ]);
}

function chosenBids() {
  const [, kind, id] = /^(\w*):?(.*)$/s.exec(whose.value);
  return book.bids.filter((bid) => !kind || id === (kind === "bid" ? bid.id : bid.campaign));
}

function draw() {
  if (!book || !chart.clientWidth) return;
  const bids = chosenBids();
  const why = whose.value.startsWith("bid:") && el("p.muted", bids[0].why ?? bids[0].explanation);
  const [row, present, runs] = [together(bids, book), presentOf(book), periodsOf(book).runs()];
  const curves = curvesOf(row, present);
  const line = (curve, name, value) => value != null && [[el(`span.key.${curve}`), name], count(value)];
  const figuresOf = (index) => [
    index < present && line("delivered", "Delivered", curves.delivered[index + 1]),
    index + 1 > present && line("expected", "Expected by its end", curves.expected?.[index + 1]),
    line("schedule", "Due by its end", curves.schedule?.[index + 1]),
  ];
  const inAll = () => [
    line("delivered", "Delivered so far", row.delivered),
    line("schedule", "Due by now", row.due),
    line("expected", "Expected in all", row.expected),
    line("schedule", "Goal", row.goal),
  ];
  const note = row.leftOut > 0 && el("small", `Without ${counted(row.leftOut, "bid that has", "bids that have")} no goal or no end.`);
  drawCurves(chart, curves, present, runs, (index) => {
    const [name, figures] = index === null ? ["Impressions", inAll()] : [`Up to ${runs[index].name}`, figuresOf(index)];
    refill(byId("schedule-legend"), el("h3", name), el("dl.ledger", pairs(figures)), note, why);
    chart.ariaValueText = `${name}: ${figures.filter(Boolean).map(([[, what], value]) => `${what} ${value}`).join(", ")}`;
  });
}

/** `kind` is "bid" or "campaign". */
export function chartOf(kind, id) {
  whose.value = `${kind}:${id}`;
  draw();
  byId("schedule").scrollIntoView();
  chart.focus({ preventScroll: true });
}

let drawnFor;
watch(({ bids, campaigns, job, revision }) => {
  const chosen = whose.value;
  const group = (label, kind, rows) => rows.length > 0 && el("optgroup", { label }, rows.map(({ id }) => el("option", { value: `${kind}:${id}` }, id)));
  refill(whose, el("option", { value: "" }, "All bids"), group("Campaigns", "campaign", campaigns), group("Bids", "bid", bids));
  whose.value = chosen;
  whose.selectedIndex = Math.max(whose.selectedIndex, 0);
  const isNew = drawnFor !== (drawnFor = `${job} ${revision}`);
  if (isNew || !chart.matches(":hover, :focus")) draw(); // Drawing drops the cursor.
});
whose.onchange = draw;
onWidth(chart, draw);
