// A stored supply's history and forecast for any targeting, and the adjustments to it.
// The page must load `lib/d3.js`.
import { call } from "../service/api.js";
import { clearFaults, onSubmit, showFaults } from "../service/forms.js";
import { Refusal } from "../service/request.js";
import { el, fill, onWidth } from "../ui/dom.js";
import { count, sum } from "../ui/format.js";
import { warningList } from "../ui/parts.js";
import { drawForecast } from "./chart.js";
import { datesOf, rangeOf, timed } from "./dates.js";
import { adjustmentList, changeInWords, createEditor, field, formError } from "./editor.js";

const HINT = "Drag across the forecast to choose dates, then pull it up or down. By keyboard: Shift and arrows, then Enter.";
const LEGEND = { actual: "History", expected: "Forecast", band: "80% band", unadjusted: "Before adjustments" };
const RECENT = { hour: 168, day: 56, week: 26 }; // Periods: enough to judge the forecast by.
const MOST_PERIODS = 1000; // A chart has no more pixels than that.

document.head.append(el("link", { rel: "stylesheet", href: "/static/forecast/forecast.css" }));

/**
 * Fills `host`, which must not be inside a form. `supply` is a problem's (`{id, span_days}`), and so
 * are `horizon`, which may be left out, and `adjustments`. After each edit, `onChange(adjustments)`
 * is awaited; if it throws a refusal, that is shown and the edit is not kept.
 * Returns `{update}`, which takes any of `supply`, `horizon` and `adjustments` anew.
 */
export function mountForecast(host, { onChange = () => {}, ...first }) {
  const given = { adjustments: [], ...first };
  let outlook = null;
  let periods = [];
  let targeting = "";
  let editing = null; // The index of the adjustment in the editor; past the last, for a new one.
  let latest = null;

  const typed = el("input", { name: "targeting", placeholder: "All traffic", autocomplete: "off" });
  const history = el("select", { onchange: () => show() }, el("option", "Recent"), el("option", "All"));
  const csv = el("button", "Download CSV");
  const query = el(
    "form.stack",
    el("div.query", field("Traffic to show", typed), field("History", history), el("button", "Show"), csv),
    formError(),
  );
  const chart = el("div.chart", { tabIndex: 0, role: "slider", ariaLabel: "History and forecast, by period" });
  const [legend, readout, notes, list] = ["ul.legend", "p.readout", "div", "div"].map((tag) => el(tag));
  const add = el("button", { type: "button", onclick: () => choose([outlook.history.length, periods.length - 1]) }, "Add an adjustment");
  const figure = el("div.stack", { hidden: true }, legend, chart, readout, el("div.controls", add, el("small", HINT)));
  const editor = createEditor({ onSave: save, onCancel: close, onDates: draw });
  fill(host, el("div.stack.forecast", query, figure, editor.form, list, notes));

  const zone = () => outlook?.horizon.timezone ?? given.horizon?.timezone ?? "UTC";

  const address = () => `/v1/supplies/${encodeURIComponent(given.supply.id)}/forecast`;
  const asked = (adjustments) => ({
    ...given.horizon,
    span_days: given.supply.span_days,
    history: history.value === "All" ? MOST_PERIODS : RECENT[given.horizon?.step ?? "day"],
    targeting: targeting || null,
    adjustments,
  });
  const ask = (adjustments, signal) => call("POST", address(), { body: asked(adjustments), signal });

  async function show() {
    latest?.abort();
    const { signal } = (latest = new AbortController());
    clearFaults(query);
    figure.ariaBusy = "true";
    try {
      take(await ask(given.adjustments, signal));
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Refusal)) throw error;
      take(null); // The last chart would pass for the answer.
      showFaults(query, error.faults.map(namingItsAdjustment));
    }
  }

  function take(answer) {
    outlook = answer;
    figure.ariaBusy = null;
    figure.hidden = !outlook;
    periods = outlook ? timed([...outlook.history, ...outlook.forecast], outlook.horizon.step) : [];
    const shown = Object.keys(LEGEND).filter((key) => key !== "unadjusted" || given.adjustments.length);
    fill(legend, shown.map((key) => el("li", el(`span.key.${key}`), LEGEND[key])));
    fill(list, adjustmentList(given.adjustments, zone(), { onEdit: edit, onRemove: remove }));
    fill(notes, outlook && warningList(outlook.warnings));
    draw();
  }

  function draw() {
    if (!outlook || !chart.clientWidth) return;
    const marks = given.adjustments.flatMap((adjustment, index) => {
      const range = rangeOf(adjustment, periods, zone());
      const label = [changeInWords(adjustment), adjustment.name].filter(Boolean).join(" ");
      return range ? [{ range, label, open: () => edit(index) }] : [];
    });
    const edited = editing === null ? null : editor.value();
    // Only where the chart shows the adjustment's own traffic does a height say how much it is.
    const draggable = (edited?.targeting ?? "") === targeting;
    const chosen = edited && rangeOf(edited, periods, zone());
    const view = { periods, step: outlook.horizon.step, ahead: outlook.history.length, marks, chosen, draggable };
    drawForecast(chart, view, { onPoint: point, onChoose: choose, onDrag: drag });
  }

  function point(index) {
    const text = index === null ? totalInWords(outlook) : periodInWords(periods[index]);
    chart.ariaValueText = readout.textContent = text;
  }

  function choose([from, to]) {
    const dates = datesOf(periods[from], periods[to]);
    if (editing === null) edit(given.adjustments.length, { ...dates, targeting });
    else editor.setDates(dates, zone());
    draw();
  }

  function edit(index, fresh) {
    editing = index;
    editor.open(fresh ?? given.adjustments[index], zone(), fresh ? "New adjustment" : "Edit the adjustment");
    draw();
  }

  /** The line that was dragged already holds the adjustment as it was last saved. */
  function drag(factor) {
    if (factor === 1) return draw();
    const saved = given.adjustments[editing] ?? { multiply: 1 };
    const [from, to] = rangeOf(editor.value(), periods, zone());
    const there = sum(periods.slice(from, to + 1), (period) => period.forecast);
    if (saved.add == null) editor.setChange("multiply", Number((saved.multiply * factor).toFixed(2)));
    else editor.setChange("add", Math.round(saved.add + there * (factor - 1)));
    editor.form.requestSubmit();
  }

  function close() {
    editing = null;
    editor.form.hidden = true;
    draw();
  }

  async function keep(adjustments) {
    await onChange(adjustments);
    given.adjustments = adjustments;
    close();
  }

  async function save(adjustment) {
    const adjustments = given.adjustments.toSpliced(editing, 1, adjustment);
    const answer = await ask(adjustments); // The service checks it, before the page keeps it.
    await keep(adjustments);
    latest?.abort();
    take(answer);
  }

  async function remove(index) {
    try {
      await keep(given.adjustments.toSpliced(index, 1));
      await show();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      showFaults(query, error.faults.map(namingItsAdjustment));
    }
  }

  onSubmit(query, async (pressed) => {
    targeting = typed.value.trim();
    await show();
    if (pressed === csv && outlook) await download(`${address()}.csv`, asked(given.adjustments));
  });
  onWidth(chart, draw);
  show();

  return {
    update(changes) {
      const changed = (key) => JSON.stringify(changes[key]) !== JSON.stringify(given[key]);
      const keys = Object.keys(changes).filter(changed);
      if (!keys.length) return;
      Object.assign(given, changes);
      if (keys.includes("adjustments")) close();
      show();
    },
  };
}

/** So that a fault in an adjustment's targeting is not laid at the typed one. */
function namingItsAdjustment(fault) {
  const index = /\/adjustments\/(\d+)/.exec(fault.pointer)?.[1];
  return index ? { detail: `Adjustment ${Number(index) + 1}: ${fault.detail}` } : fault;
}

function totalInWords({ forecast }) {
  const [after, before] = ["forecast", "unadjusted"].map((key) => count(sum(forecast, (period) => period[key])));
  return `${after} impressions are forecast${after === before ? "" : `; ${before} before adjustments`}.`;
}

function periodInWords({ name, actual, covered, forecast, low, high, unadjusted }) {
  const parts = [
    actual !== null && `${count(actual)} in ${covered < 1 ? "the part that the file covers" : "the file"}`,
    forecast !== null && `${count(forecast)} forecast`,
    low !== high && `80% band ${count(low)} to ${count(high)}`,
    count(forecast) !== count(unadjusted) && `${count(unadjusted)} before adjustments`,
  ];
  return `${name}: ${parts.filter(Boolean).join("; ")}.`;
}

async function download(address, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(address, { method: "POST", headers, body: JSON.stringify(body) }).catch(() => null);
  if (!response?.ok) throw new Refusal(response?.status ?? 0, { detail: "The CSV could not be fetched. Try again." });
  const href = URL.createObjectURL(await response.blob());
  el("a", { href, download: "forecast.csv" }).click();
  URL.revokeObjectURL(href);
}
