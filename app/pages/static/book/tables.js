// Each bid and each campaign against its schedule.
import { liveTable } from "../home/live-table.js";
import { byId, el } from "../ui/dom.js";
import { chance, compact, count, counted, money, price, sentence } from "../ui/format.js";
import { curvesOf, presentOf, smallCurves } from "./curves.js";
import { editBid, pauseBid } from "./editing/bid.js";
import { editCampaign } from "./editing/campaign.js";
import { chartOf, together } from "./schedule.js";
import { book, termsOf, watch } from "./state.js";
import { flightInWords } from "./times.js";

const ON_SCHEDULE = 0.02; // Closer than this, the hour of the day explains the difference.
const GOAL_WORDS = { guarantee: "guaranteed", bonus: "for its bonus", cap: "at most" };
const STATE_ORDER = ["paused", "running", "waiting", "ended", "removed"];
const FILTERS = [
  ["All bids", () => true],
  ["At risk", (bid) => bid.at_risk],
  ["Ended short", (bid) => bid.missed >= 0.5],
  ["Behind schedule", (bid) => bid.state === "running" && leadOf(bid) < -ON_SCHEDULE],
  ...STATE_ORDER.map((state) => [sentence(state), (bid) => bid.state === state]),
];

const leadOf = ({ delivered, due }) => (due > 0 ? delivered / due - 1 : 0);

function paceInWords(row) {
  if (row.due === null) return "No schedule";
  if (!row.due) return "Nothing is due yet";
  const lead = leadOf(row);
  const pace = Math.abs(lead) <= ON_SCHEDULE ? "On schedule" : `${Math.round(Math.abs(lead) * 100)}% ${lead < 0 ? "behind" : "ahead"}`;
  return row.leftOut ? `${pace}, of its bids with a goal` : pace;
}

function paceCell(row) {
  const present = presentOf(book);
  return [smallCurves(curvesOf(row, present), present), el("small", paceInWords(row))];
}

const chartButton = (kind, id) =>
  el("button.link", { value: `${kind}:${id}`, title: "Chart its delivery", onclick: () => chartOf(kind, id) }, el("bdi", id));

const badges = ({ at_risk: atRisk, state = "running", missed }) => [
  atRisk && [" ", el("span.badge.warn", "At risk")],
  state !== "running" && [" ", el(`span.badge.${state === "paused" ? "active" : "plain"}`, sentence(state))],
  missed >= 0.5 && [" ", el("span.badge.bad", `Missed by ${count(missed)}`)],
];

const bidCell = (bid) => [
  chartButton("bid", bid.id),
  badges(bid),
  el("small", [flightInWords(bid), ...new Set([bid.advertiser, bid.campaign])].filter(Boolean).map((text, place) => [place > 0 && " · ", el("bdi", text)])),
];

const expectedCell = ({ expected, goal, goal_kind: kind, chance: odds }) => [
  expected === null ? "–" : count(expected),
  kind && el("small", `of ${compact(goal)} ${GOAL_WORDS[kind]}`),
  odds !== null && el("small", `${chance(odds)} chance`),
];

/** A bid that is not sold by CPM shows its own price under what that comes to. */
function priceCell({ id, cpm }) {
  const { vcpm, cpc, cpa, sponsorship } = termsOf(id) ?? {};
  const prices = [[sponsorship?.cost_per_day, "a day"], [sponsorship?.fee, "in all"], [vcpm, "viewable CPM"], [cpc, "a click"], [cpa, "a conversion"]];
  const [amount, unit] = prices.find(([given]) => given) ?? [];
  return [amount && !cpm ? "–" : price(cpm), amount && el("small", `${price(amount)} ${unit}`)];
}

function actionCell({ id, state }) {
  const button = (label, value, onclick) => el("button.link", { value: `${value}:${id}`, ariaLabel: `${label} ${id}`, onclick }, label);
  const isPaused = state === "paused";
  return (
    state !== "removed" && [
      button("Edit", "edit", () => editBid(id)),
      state !== "ended" && button(isPaused ? "Resume" : "Pause", "pause", () => pauseBid(id, !isPaused)),
    ]
  );
}

const budgetButton = ({ id }) =>
  el("button.link", { value: `budget:${id}`, ariaLabel: `Budget of ${id}`, onclick: () => editCampaign(id) }, "Budget");

const figure = (title, key, cell) => ({ title, kind: "number", key, cell });
const DELIVERED = figure("Delivered", (row) => row.delivered, ({ delivered, viewable, clicks }) => [
  count(delivered),
  viewable != null && el("small", `${count(viewable)} viewable`),
  clicks != null && el("small", counted(clicks, "click")),
]);
const BID_COLUMNS = [
  { title: "Bid", kind: "name", key: (bid) => bid.id, cell: bidCell },
  figure("CPM", (bid) => bid.cpm, priceCell),
  DELIVERED,
  { title: "Against schedule", kind: "pace", key: leadOf, cell: paceCell },
  figure("Expected", (bid) => bid.expected, expectedCell),
  figure("Spend", (bid) => bid.spend, (bid) => money(bid.spend)),
  { title: "Change", kind: "actions", cell: actionCell },
];
const CAMPAIGN_COLUMNS = [
  { title: "Campaign", kind: "name", key: (c) => c.id, cell: (c) => [chartButton("campaign", c.id), badges(c)] },
  figure("Bids", (c) => c.bids.length, (c) => count(c.bids.length)),
  DELIVERED,
  { title: "Against schedule", kind: "pace", key: (c) => leadOf(c.whole), cell: (c) => paceCell(c.whole) },
  figure("Expected", (c) => c.expected, (c) => (c.expected === null ? "–" : count(c.expected))),
  figure("Spend", (c) => c.spend, (c) => [money(c.spend), c.budget !== null && el("small", `of ${money(c.budget)}`)]),
  { title: "Change", kind: "actions", cell: budgetButton },
];

const setBids = liveTable(byId("bid-table"), BID_COLUMNS, { first: 20, empty: "No bids to show." });
const setCampaigns = liveTable(byId("campaign-table"), CAMPAIGN_COLUMNS, { first: 10 });
const [search, filter] = [byId("bid-search"), byId("bid-filter")];
filter.append(...FILTERS.map(([name]) => el("option", name)));

function showBids() {
  const words = search.value.toLowerCase().split(/\s+/);
  const [, fits] = FILTERS[filter.selectedIndex];
  const isFound = (bid) => words.every((word) => [bid.id, bid.campaign, bid.advertiser, bid.external_id].join(" ").toLowerCase().includes(word));
  const isOver = (bid) => ["ended", "removed"].includes(bid.state);
  setBids(book.bids.filter((bid) => fits(bid) && isFound(bid)).sort((a, b) => isOver(a) - isOver(b) || b.at_risk - a.at_risk));
}

search.oninput = filter.onchange = showBids;
watch(({ bids, campaigns }) => {
  showBids();
  const members = Map.groupBy(bids, (bid) => bid.campaign);
  const rows = campaigns.filter(({ id }) => members.has(id));
  byId("campaigns").hidden = !rows.length;
  setCampaigns(rows.map((campaign) => ({ ...campaign, whole: together(members.get(campaign.id), book) })));
});
