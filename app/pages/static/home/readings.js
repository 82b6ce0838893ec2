// How each file was read, for the user to check.
import { el } from "../ui/dom.js";
import { count, counted, dateRange, percent, wallTime } from "../ui/format.js";
import { pairs } from "../ui/parts.js";
import { tableOf } from "../ui/table.js";
import { DEAL_COLUMNS } from "./deals.js";
import { valuesOf } from "./values.js";

const ROLES = {
  feature: "Can be targeted",
  time: "Time",
  count: "Impressions",
  user: "Identifies users",
  measure: "A measure; not used",
  id: "An id; not used",
  ignored: "Not used",
};

const columnName = ({ name, source }) => [el("bdi", name), source && el("small", "From ", el("bdi", source))];
const supplyColumns = ({ id, revenue_column: revenue }) => [
  { title: "Column", kind: "name", cell: columnName },
  { title: "Read as", cell: ({ name, role }) => (name === revenue ? "Can give market prices" : ROLES[role]) },
  { title: "Values", kind: "prose", cell: (column) => valuesOf(id, column) },
];

export function supplyView(reading) {
  const { start, end, backtest, skipped } = reading;
  const figures = [
    ["Impressions", count(reading.impressions)],
    [`Rows in the ${reading.kind}`, count(reading.rows)],
    ["Dates", start ? dateRange(wallTime(start), wallTime(end)) : "None"],
    backtest && [`Forecast error in a ${backtest.days}-day trial`, percent(backtest.total_error)],
  ];
  const skip = ({ rows, reason, example }) =>
    el("p.muted", `Skipped ${counted(rows, "row")}: ${reason}`, example && ` (such as ${example})`, ".");
  return [
    el("dl.figures", pairs(figures)),
    skipped.map(skip),
    tableOf(supplyColumns(reading), reading.columns, { first: 8 }),
  ];
}

export function sheetView({ bids, columns }) {
  const plain = (text) => (text === "feature" ? "targeting" : text.toLowerCase().replaceAll("_", " "));
  const meanings = Object.entries(columns).map(([header, term], index) => [
    index > 0 && ", ",
    el("bdi", header),
    plain(header) !== plain(term) && el("span.muted", ` (as ${plain(term)})`),
  ]);
  return [
    el("p", el("b", counted(bids.length, "bid")), ", from the columns ", meanings, "."),
    tableOf(DEAL_COLUMNS, bids, { first: 20 }),
  ];
}
