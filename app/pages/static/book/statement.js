// What each advertiser and line item is billed for a month.
import { liveTable } from "../home/live-table.js";
import { call } from "../service/api.js";
import { Refusal } from "../service/request.js";
import { byId, el, fill, refill } from "../ui/dom.js";
import { count, exactMoney, sentence, wallFormat, wallTime } from "../ui/format.js";
import { warningList } from "../ui/parts.js";
import { address, watch } from "./state.js";

const [month, by] = [byId("statement-month"), byId("statement-by")];
const monthNames = wallFormat({ month: "long", year: "numeric" });
const nameOf = (value) => monthNames.format(wallTime(`${value}-01`));
let [decimals, asked, basis, notes] = [2, 0, null, null];

const figure = (title, field, cell) => ({ title, kind: "number", key: (row) => row[field] ?? -1, cell: (row) => cell(row[field], row) });
const measured = (n) => (n === null ? "–" : count(n));
const amount = (x) => exactMoney(x, decimals);
const FIGURES = [
  figure("Impressions", "impressions", (n, row) => [count(n), row.over_cap >= 0.5 && el("small", `${count(row.over_cap)} past the cap, not billed`)]),
  figure("Viewable", "viewable", measured),
  figure("Clicks", "clicks", measured),
  figure("Billed", "billed", amount),
  figure("Bonuses", "bonuses", amount),
  figure("Penalties", "penalties", amount),
  figure("Total", "total", (x) => el("b", amount(x))),
];
const lineCell = ({ bid, advertiser, external_id: id }) => [
  el("bdi", bid),
  el("small", advertiser !== null && el("bdi", advertiser), advertiser !== null && id !== null && " · ", id !== null && el("bdi", `ID ${id}`)),
];
const table = (id, title, key, cell) =>
  liveTable(byId(id), [{ title, kind: "name", key, cell }, ...FIGURES], { first: 10, empty: "Nothing was delivered or billed in this month." });
const setLines = table("statement-lines", "Line item", (row) => row.bid, lineCell);
const setAdvertisers = table("statement-advertisers", "Advertiser", (row) => row.advertiser ?? "", (row) => el("bdi", row.advertiser ?? "No advertiser named"));

function arrange() {
  byId("statement-lines").hidden = by.value !== "line";
  byId("statement-advertisers").hidden = by.value === "line";
  byId("statement-download").href = `${address}/statement.csv?${new URLSearchParams({ month: month.value, by: by.value })}`;
}

function show(statement) {
  const months = [...new Set([statement.month, ...statement.months])].sort().reverse();
  refill(month, months.map((value) => el("option", { value }, nameOf(value))));
  [month.value, decimals] = [statement.month, statement.decimals];
  const { total, impressions } = statement.totals;
  refill(byId("statement-total"), el("b", amount(total)), ` for ${count(impressions)} impressions in ${nameOf(statement.month)}.`);
  // The reader may have opened or closed the list.
  if (notes !== (notes = statement.warnings.join("\n"))) fill(byId("statement-warnings"), warningList(statement.warnings));
  setLines(statement.lines);
  setAdvertisers(statement.advertisers);
  arrange();
}

async function load() {
  const turn = ++asked;
  try {
    const statement = await call("GET", `${address}/statement${month.value && `?month=${month.value}`}`);
    if (turn === asked) show(statement);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (turn !== asked) return;
    // Another month's figures must not stand under this month's name.
    basis = null;
    byId("statement-lines").hidden = byId("statement-advertisers").hidden = true;
    fill(byId("statement-total"), sentence(error.message));
  }
}

month.onchange = load;
by.onchange = arrange;
watch(({ revision, earned, sources, counted_until: until }) => {
  if (basis !== (basis = JSON.stringify([revision, earned, sources, until.slice(0, 10)]))) load();
});
