// How likely each guarantee and bonus is to be reached, least likely first.
import { byId, el } from "../ui/dom.js";
import { chance, count, percent } from "../ui/format.js";
import { meter } from "../ui/parts.js";
import { createTable } from "../ui/table.js";

const chanceCell = (bid) => [meter(bid.chance, bid.at_risk ? "warn" : "good"), el("small", `${chance(bid.chance)} chance`)];

const CHANCE_COLUMNS = [
  { title: "Bid", kind: "name", cell: (bid) => el("bdi", bid.id) },
  { title: "Goal", cell: (bid) => (bid.guarantee > 0 ? `Guarantee of ${count(bid.guarantee)}` : "Its first bonus") },
  { title: "Planned", kind: "number", cell: (bid) => count(bid.impressions) },
  { title: "Chance", kind: "goal", cell: chanceCell },
];

export function showChances({ bids, forecast_error: error }) {
  const goals = bids.filter((bid) => bid.chance != null).sort((a, b) => a.chance - b.chance);
  const basis = error
    ? `A day's traffic is taken to differ from its forecast by about ${percent(error)}.`
    : "This plan allows for no forecast error, so these hold only if the forecast comes true.";
  byId("chances").hidden = !goals.length;
  byId("chance-note").textContent = `${basis} A guarantee counts as met at 99%.`;
  createTable(byId("chance-table"), CHANCE_COLUMNS, { first: 6 })(goals);
}
