// The book's forecast and its adjustments. Only a stored supply has a history to chart.
import { adjustmentList, createEditor } from "../forecast/editor.js";
import { mountForecast } from "../forecast/main.js";
import { periodsOf } from "../plan/periods.js";
import { drawStack } from "../plan/stack.js";
import { call } from "../service/api.js";
import { Refusal } from "../service/request.js";
import { byId, el, fill, onWidth } from "../ui/dom.js";
import { count, sentence, sum } from "../ui/format.js";
import { book, done, sendChecked, watch, zoneOf } from "./state.js";

const host = byId("forecast-host");
let [view, kind] = [null, null];
let shown; // The adjustments that the view's own list was made from, as JSON.

const adjustmentsOf = ({ problem }) => problem.adjustments ?? [];

async function save(adjustments) {
  const seen = shown;
  const check = () => {
    if (JSON.stringify(adjustmentsOf(book)) === seen) return;
    const refusal = "Your adjustment was not saved: someone has just changed the adjustments. The forecast now shows theirs.";
    done({ refusal }); // Their list has closed the form.
    throw new Refusal(412, { detail: refusal });
  };
  await done(await sendChecked("PUT", "/adjustments", { adjustments }, check));
}

/** For a supply that the problem spells out: the traffic that the latest plan expects. */
function mountPlanned() {
  const chart = el("div.chart", { tabIndex: 0, role: "slider", ariaLabel: "Forecast, by period", ariaValueMin: 0 });
  const [readout, list] = [el("p.readout"), el("div")];
  let [plan, job, editing] = [null, null, 0];
  const close = () => (editor.form.hidden = true);
  const editor = createEditor({
    onSave: (adjustment) => save(adjustmentsOf(book).toSpliced(editing, 1, adjustment)).then(close),
    onCancel: close,
  });
  const onEdit = (index) => {
    const adjustment = adjustmentsOf(book)[(editing = index)];
    editor.open(adjustment ?? {}, zoneOf(book), adjustment ? "Edit the adjustment" : "New adjustment");
  };
  const onRemove = (index) => save(adjustmentsOf(book).toSpliced(index, 1)).catch((error) => done({ refusal: sentence(error.message) }));
  const add = el("button", { onclick: () => onEdit(adjustmentsOf(book).length) }, "Add an adjustment");
  fill(host, el("div.stack.forecast", chart, readout, add, editor.form, list));

  function draw() {
    if (!plan || !chart.clientWidth) return;
    const [values, runs] = [plan.supply_by_period, periodsOf(plan).runs()];
    drawStack(chart, [{ values, colour: "var(--series-0)" }], runs, (index) => {
      const text = index === null ? `The plan expects ${count(sum(values))} impressions.` : `${runs[index].name}: ${count(values[index])} impressions.`;
      chart.ariaValueText = readout.textContent = text;
    });
  }
  onWidth(chart, draw);

  let listed;
  return {
    async update({ adjustments }) {
      if (listed !== (listed = JSON.stringify(adjustments))) {
        close();
        fill(list, adjustmentList(adjustments, zoneOf(book), { onEdit, onRemove }));
      }
      chart.hidden = !book.job;
      if (job === book.job) return;
      job = book.job;
      plan = await call("GET", `/v1/jobs/${job}/plan`).catch(() => (job = null)); // The next reading tries again.
      draw();
    },
  };
}

/** From the present period on, as the next plan will see it. */
function horizonOf({ problem: { horizon }, period, period_starts: starts }) {
  const start = starts[Math.min(Math.max(period, 0), starts.length - 1)];
  return { ...horizon, start: horizon.step === "hour" ? start : start.slice(0, 10) };
}

watch((book) => {
  const { supply } = book.problem;
  const given = { supply, horizon: horizonOf(book), adjustments: adjustmentsOf(book) };
  const isStored = supply.kind === "stored";
  shown = JSON.stringify(given.adjustments);
  if (kind !== (kind = supply.kind)) view = isStored ? mountForecast(host, { ...given, onChange: save }) : mountPlanned();
  view.update(given);
  const source = `From ${book.supply_name ? `“${book.supply_name}”` : "the supply file"}.`;
  const learnt = book.counts !== "reports" ? " Plans also learn from the traffic that decisions have shown since, which is not charted." : "";
  byId("forecast-note").textContent = isStored ? source + learnt : "Impressions in each period, as the latest plan expects them, with the adjustments.";
});
