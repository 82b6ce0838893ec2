// Delivery reports: adding one, and forgetting a source.
import { liveTable } from "../../home/live-table.js";
import { readingOptions } from "../../home/options.js";
import { call } from "../../service/api.js";
import { onSubmit } from "../../service/forms.js";
import { byId, el, fill } from "../../ui/dom.js";
import { count, counted, sum } from "../../ui/format.js";
import { address, book, done, send, watch } from "../state.js";
import { localMoment } from "../times.js";
import { offer, openDialog } from "./dialog.js";

// A report is read as a supply file is, but nothing in it is targeted or priced.
const NOT_FOR_REPORTS = ["name", "features", "multi_valued", "single_valued", "revenue_column", "user_column"];

const [dialog, form] = [byId("report-dialog"), byId("report")];
const { source, bid_column: bidColumn, reports_only: reportsOnly, "report-file": file } = form.elements;
const options = readingOptions(form, "/v1/supplies");
const pathOf = (name) => `${address}/deliveries/${encodeURIComponent(name)}`;
const inWords = (message) => options.inWords(message.replaceAll("`bid_column`", "“Line item column”"));
const COUNTED_TWICE = "This book also counts its own decisions, and sources add up. If these are the same impressions, delete this source, or count reports only, under Settings.";

byId("upload-report").onclick = () => {
  const names = book.simulated ? [] : book.sources.map((each) => each.source);
  form.reset();
  options.reset();
  offer(bidColumn, false);
  fill(byId("source-names"), names.map((value) => el("option", { value })));
  // With several, a default would put one server's counts in place of another's.
  source.value = names.length > 1 ? "" : (names[0] ?? "ad server");
  offer(reportsOnly, book.counts === "decisions" && !book.simulated);
  const hasDecided = sum(book.bids, (bid) => bid.delivered) > sum(book.sources, (each) => each.impressions) + 0.5;
  reportsOnly.checked = !hasDecided && !names.length;
  openDialog(dialog);
};

onSubmit(form, async () => {
  await options.load(NOT_FOR_REPORTS);
  const query = new URLSearchParams([...options.chosen(), ...(bidColumn.value ? [["bid_column", bidColumn.value]] : [])]);
  try {
    const receipt = await call("PUT", `${pathOf(source.value.trim())}?${query}`, { body: file.files[0] });
    const counts = `${count(receipt.impressions)} impressions of ${counted(receipt.bids, "bid")}`;
    const summary = [`Counted ${counts} from “${receipt.source}”, up to ${localMoment(receipt.as_of)}.`];
    const switches = reportsOnly.checked && !reportsOnly.disabled;
    if (switches) await send("PUT", "", { counts: "reports" });
    const textsOf = ({ code, detail }) => (code !== "decisions_also_counted" ? inWords(detail) : switches ? [] : COUNTED_TWICE);
    await done({ summary, warnings: receipt.notices.flatMap(textsOf) }, dialog);
  } catch (error) {
    if (!error.faults) throw error;
    form.querySelector(".options").hidden = false;
    if (error.faults.some(({ parameter }) => parameter === "bid_column")) offer(bidColumn, true);
    options.ask(error.faults.map(({ parameter }) => parameter));
    error.faults = error.faults.map((fault) => ({ ...fault, detail: inWords(fault.detail) }));
    throw error;
  }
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
