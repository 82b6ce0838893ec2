// How a delivery report was read, and what it would change.
import { el } from "../../ui/dom.js";
import { count, counted, signedCount } from "../../ui/format.js";
import { warningList } from "../../ui/parts.js";
import { tableOf } from "../../ui/table.js";
import { lastMomentBefore, localMoment } from "../times.js";

const READ_FROM = { time_column: "Dates", bid_column: "Line items", id_column: "IDs", count_column: "Impressions", viewable_column: "Viewable", click_column: "Clicks" };
const COLUMNS = [
  { title: "Line item", kind: "name", cell: (row) => el("bdi", row.bid) },
  { title: "Delivered now", kind: "number", cell: (row) => count(row.before) },
  { title: "With this report", kind: "number", cell: (row) => count(row.after) },
  { title: "Change", kind: "number", cell: (row) => signedCount(row.after - row.before) },
];

export const countsInWords = ({ impressions, bids }) => `${count(impressions)} impressions of ${counted(bids, "bid")}`;

export function receiptView(receipt, warnings) {
  const { start, as_of: end, read_as: read, changes } = receipt;
  const columns = Object.entries(READ_FROM).map(([option, name]) => read[option] && read[option] !== "none" && [`${name}: “`, el("bdi", read[option]), "”. "]);
  // Counts that fall are the likeliest mistake, so they come first.
  const rows = changes.toSorted((a, b) => (b.after < b.before) - (a.after < a.before));
  return [
    el("h3", "What would change"),
    el("p", start ? `It has ${countsInWords(receipt)}, from ${localMoment(start)} through ${lastMomentBefore(end)}.` : "It has no rows."),
    el("p.muted", "Read from these columns. ", columns.filter(Boolean)),
    warningList(warnings),
    tableOf(COLUMNS, rows, { first: 10, empty: "No line item's delivery would change." }),
  ];
}
