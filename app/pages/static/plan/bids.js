// The table of bids, with its search and filter.
import { byId, el, fill } from "../ui/dom.js";
import { compact, count, money, percent, price, sum } from "../ui/format.js";
import { meter } from "../ui/parts.js";
import { createTable } from "../ui/table.js";

const BID_FILTERS = [
  ["All bids", () => true],
  ["Guaranteed", (bid) => bid.guarantee > 0],
  ["Falling short", (bid) => bid.short],
  ["Delivering", (bid) => bid.impressions > 0],
  ["Getting nothing", (bid) => !(bid.impressions > 0)],
];

const shareOfGoal = (bid) => (bid.goal > 0 ? bid.impressions / bid.goal : Infinity);

function goalCell(bid) {
  if (!(bid.goal > 0)) return el("span.muted", "No goal");
  const share = shareOfGoal(bid);
  const tone = bid.short ? "warn" : bid.guarantee > 0 ? "good" : "plain";
  const kind = bid.guarantee > 0 ? "guaranteed" : bid.share_of_voice ? "share" : "cap";
  return [meter(share, tone), el("small", `${percent(share)} of ${compact(bid.goal)} ${kind}`)];
}

function spendCell(bid) {
  const bonus = sum(bid.bonuses_won, (won) => won.payment);
  return [
    money(bid.spend),
    bonus > 0 && el("small", `+${money(bonus)} bonus`),
    bid.short && bid.penalty > 0 && el("small", `${money(-bid.penalty)} penalty`),
  ];
}

export function showBids(plan, periods, chartBid) {
  const nameCell = (bid) => [
    el("button.link", { title: "Chart its delivery", onclick: () => chartBid(bid) }, el("bdi", bid.id)),
    el(
      "small",
      bid.periods ? periods.flight(bid.periods) : "Outside these dates",
      bid.campaign != null && [" · ", el("bdi", bid.campaign)],
    ),
  ];
  const figure = (title, key, cell) => ({ title, kind: "number", key, cell });
  const columns = [
    { title: "Bid", kind: "name", key: (bid) => bid.id, cell: nameCell },
    figure("CPM", (bid) => bid.cpm, (bid) => price(bid.cpm)),
    figure("Impressions", (bid) => bid.impressions, (bid) => count(bid.impressions)),
    figure("Spend", (bid) => bid.spend, spendCell),
    { title: "Against goal", kind: "goal", key: shareOfGoal, cell: goalCell },
    { title: "What limits it", kind: "prose", key: (b) => b.limited_by, cell: (b) => b.explanation },
  ];
  const empty = plan.bids.length ? "No bid fits this search." : "This plan has no bids.";
  const setRows = createTable(byId("bid-table"), columns, { first: 15, empty, sortBy: "Spend" });

  const [search, filter] = [byId("bid-search"), byId("bid-filter")];
  const texts = plan.bids.map((b) => `${b.id} ${b.campaign ?? ""}`.toLowerCase());
  const option = ([name, fits]) => el("option", `${name} (${count(plan.bids.filter(fits).length)})`);
  fill(filter, BID_FILTERS.map(option));
  byId("bid-controls").hidden = !plan.bids.length;

  function update() {
    const words = search.value.toLowerCase().split(/\s+/);
    const [, fits] = BID_FILTERS[filter.selectedIndex];
    setRows(plan.bids.filter((bid, i) => fits(bid) && words.every((w) => texts[i].includes(w))));
  }
  search.oninput = filter.onchange = update;
  update();
}
