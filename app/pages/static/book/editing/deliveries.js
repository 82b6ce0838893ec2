// Delivery reports: previewing and adding one, and forgetting a source.
import { liveTable } from "../../home/live-table.js";
import { readingOptions } from "../../home/options.js";
import { call } from "../../service/api.js";
import { clearFaults, onSubmit, showFaults } from "../../service/forms.js";
import { Refusal } from "../../service/request.js";
import { byId, el, fill } from "../../ui/dom.js";
import { count, sum } from "../../ui/format.js";
import { address, book, done, watch } from "../state.js";
import { localMoment } from "../times.js";
import { offer, openDialog } from "./dialog.js";
import { countsInWords, receiptView } from "./receipt.js";

// A report is read as a supply file is, but nothing in it is targeted or priced.
const NOT_FOR_REPORTS = ["name", "features", "multi_valued", "single_valued", "revenue_column", "user_column", "page_column"];

const [dialog, form] = [byId("report-dialog"), byId("report")];
const OWN_OPTIONS = { bid_column: "Line item column", id_column: "ID column", running_total: "Running totals" };
const preview = form.querySelector(".difference");
const { source, complete, reports_only: reportsOnly, "report-file": file } = form.elements;
const options = readingOptions(form, "/v1/supplies");
const pathOf = (name) => `${address}/deliveries/${encodeURIComponent(name)}`;
const inWords = (message) => options.inWords(message.replace(/`(\w+)`/g, (whole, name) => (Object.hasOwn(OWN_OPTIONS, name) ? `“${OWN_OPTIONS[name]}”` : whole)));
const COUNTED_TWICE = "This book also counts its own decisions, and sources add up. If these are the same impressions, delete this source, or count reports only, under Settings.";
let turn = 0;

byId("upload-report").onclick = () => {
  const names = book.simulated ? [] : book.sources.map((each) => each.source);
  form.reset();
  options.reset();
  turn++;
  fill(preview);
  for (const name in OWN_OPTIONS) offer(form.elements[name], false);
  fill(byId("source-names"), names.map((value) => el("option", { value })));
  // With several, a default would put one server's counts in place of another's.
  source.value = names.length > 1 ? "" : (names[0] ?? "ad server");
  offer(reportsOnly, book.counts === "decisions" && !book.simulated);
  const hasDecided = sum(book.bids, (bid) => bid.delivered) > sum(book.sources, (each) => each.impressions) + 0.5;
  reportsOnly.checked = !hasDecided && !names.length;
  openDialog(dialog);
};

const switches = () => reportsOnly.checked && !reportsOnly.disabled;

function warningsOf({ notices }) {
  const textsOf = ({ code, detail }) => (code !== "decisions_also_counted" ? inWords(detail) : switches() ? [] : COUNTED_TWICE);
  return notices.flatMap(textsOf);
}

/** Brings forward the fields that would settle what is in doubt. */
function ask(parameters) {
  form.querySelector(".options").hidden = false;
  for (const name of parameters) if (Object.hasOwn(OWN_OPTIONS, name)) offer(form.elements[name], true);
  options.ask(parameters);
}

async function put(isPreview) {
  await options.load(NOT_FOR_REPORTS);
  const own = Object.keys(OWN_OPTIONS).map((name) => [name, form.elements[name].value]);
  const query = new URLSearchParams([...options.chosen(), ...own.filter(([, value]) => value), ["complete", complete.checked], ["preview", isPreview]]);
  try {
    return await call("PUT", `${pathOf(source.value.trim())}?${query}`, { body: file.files[0] });
  } catch (error) {
    if (!error.faults) throw error;
    ask(error.faults.map(({ parameter }) => parameter));
    error.faults = error.faults.map((fault) => ({ ...fault, detail: inWords(fault.detail) }));
    throw error;
  }
}

form.onchange = async () => {
  const [own, isReady] = [++turn, file.files.length > 0 && source.validity.valid];
  clearFaults(form);
  fill(preview, isReady && el("p.muted", "Reading…"));
  if (!isReady) return;
  try {
    const receipt = await put(true);
    if (own !== turn) return;
    ask(receipt.notices.flatMap(({ parameters }) => parameters));
    fill(preview, receiptView(receipt, warningsOf(receipt)));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (own !== turn) return;
    fill(preview);
    showFaults(form, error.faults);
  }
};

onSubmit(form, async () => {
  turn++;
  const receipt = await put(false).finally(() => fill(preview));
  const summary = [`Counted ${countsInWords(receipt)} from “${receipt.source}”, up to ${localMoment(receipt.as_of)}.`];
  // The report is counted by now, so someone else's edit must not refuse this.
  if (switches()) await call("PUT", address, { body: { counts: "reports" } });
  await done({ summary, warnings: warningsOf(receipt) }, dialog);
});

const forget = (row) => el("button.link", { value: row.source, ariaLabel: `Forget ${row.source}` }, "Forget");
const setSources = liveTable(
  byId("source-table"),
  [
    { title: "Source", kind: "name", cell: (row) => el("bdi", row.source) },
    { title: "Reaches", cell: (row) => localMoment(row.as_of) },
    { title: "Impressions", kind: "number", cell: (row) => count(row.impressions) },
    { title: "Change", kind: "actions", cell: forget },
  ],
  { empty: "No delivery has been reported." },
);

watch(({ sources }) => setSources(sources));
onSubmit(byId("sources"), async ({ value: name }) => {
  if (!confirm(`Forget all that “${name}” has reported? The bids will owe those impressions again.`)) return;
  await call("DELETE", pathOf(name));
  await done({ summary: [`Forgot what “${name}” had reported.`] });
});
