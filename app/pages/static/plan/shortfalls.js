// The guarantees that fall short, costliest first, and why.
import { byId, el } from "../ui/dom.js";
import { count, money } from "../ui/format.js";
import { createTable } from "../ui/table.js";

function shortfallReason(bid) {
  const scarce = bid.matching > 0 && bid.matching < bid.guarantee;
  return (scarce ? `Only ${count(bid.matching)} forecast impressions match it. ` : "") + bid.explanation;
}

const SHORTFALL_COLUMNS = [
  { title: "Bid", kind: "name", cell: (bid) => el("bdi", bid.id) },
  { title: "Promised", kind: "number", cell: (bid) => count(bid.share_of_voice ? bid.goal : bid.guarantee) },
  { title: "Short by", kind: "number", cell: (bid) => count(bid.shortfall) },
  { title: "Penalty", kind: "number", cell: (bid) => money(bid.penalty) },
  { title: "Why", kind: "prose", cell: shortfallReason },
];

export function showShortfalls(plan) {
  const short = plan.bids.filter((bid) => bid.short);
  short.sort((a, b) => b.penalty - a.penalty || b.shortfall - a.shortfall);
  byId("shortfalls").hidden = !short.length;
  createTable(byId("shortfall-table"), SHORTFALL_COLUMNS, { first: 5 })(short);
}
