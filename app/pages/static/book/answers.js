// What the book has earned and expects, what is at risk, and what its owner must know.
import { liveTable } from "../home/live-table.js";
import { earningsLedger } from "../plan/answers.js";
import { byId, el, refill } from "../ui/dom.js";
import { chance, count, counted, money, sum } from "../ui/format.js";
import { card, warningList } from "../ui/parts.js";
import { editBid } from "./editing/bid.js";
import { watch } from "./state.js";
import { alarmsOf, isPlanning } from "./status.js";
import { lastMomentBefore, localMoment } from "./times.js";

const toneOf = (value) => (value < 0 ? "bad" : "plain");

function awaitedCounts({ simulated, counts }) {
  if (simulated) return "The example's traffic comes with its first plan.";
  if (counts === "events") return "Ads count as they are shown. See Connect, below.";
  return counts === "reports" ? "Upload a delivery report." : "Upload a delivery report, or let your ad server ask this book for decisions.";
}

function earnedCard(book) {
  const { earned, bids, counted_until: until } = book;
  const delivered = sum(bids, (bid) => bid.delivered);
  const note = delivered ? `${count(delivered)} impressions were delivered by ${localMoment(until)}.` : `Nothing has been delivered yet. ${awaitedCounts(book)}`;
  return card("Earned so far", money(earned.value), toneOf(earned.value), el("p", note), earningsLedger(earned, earned.value));
}

function expectedCard(book) {
  const { expected } = book;
  if (!expected) return card("Expected", "–", "plain", el("p", isPlanning(book) ? "The first plan is being made." : "There is no plan yet."));
  const note = `By the end of ${lastMomentBefore(book.end)}, with what has been earned, if the rest goes as planned.`;
  return card("Expected", money(expected.value), toneOf(expected.value), el("p", note), earningsLedger(expected, expected.value));
}

function riskCard({ job, bids }, risks) {
  if (risks.length) {
    const stake = sum(risks, (risk) => risk.at_stake);
    const note = stake > 0 ? `${money(stake)} in penalties and bonuses hangs on ${risks.length > 1 ? "them" : "it"}.` : "See below for why, and what would help.";
    return card("At risk", counted(risks.length, "goal"), "warn", el("p", note));
  }
  if (!job) return card("At risk", "–", "plain", el("p", "This is known once there is a plan."));
  const open = bids.filter((bid) => ["guarantee", "bonus"].includes(bid.goal_kind) && !["ended", "removed"].includes(bid.state));
  const note = open.length ? `${counted(open.length, "guarantee or bonus is", "guarantees and bonuses are")} open.` : "No guarantee or bonus is open.";
  return card("At risk", "None", "good", el("p", note));
}

function risksOf({ bids, campaigns }) {
  const own = campaigns.filter((campaign) => campaign.bonus_risk).map(({ id, bonus_risk: risk }) => ({ id, isCampaign: true, ...risk }));
  return [...bids.filter((bid) => bid.at_risk), ...own].sort((a, b) => b.at_stake - a.at_stake);
}

const whoCell = ({ id, campaign, isCampaign }) => [
  el("bdi", id),
  el("small", isCampaign ? "Campaign" : campaign != null && el("bdi", campaign)),
];
const helpCell = ({ id, would_help: remedies, isCampaign }) => [
  el("ul.remedies", remedies.map((remedy) => el("li", remedy))),
  !isCampaign && el("button.link", { value: id, ariaLabel: `Edit the terms of ${id}`, onclick: () => editBid(id) }, "Edit its terms"),
];
const RISK_COLUMNS = [
  { title: "Bid or campaign", kind: "name", cell: whoCell },
  { title: "Chance", kind: "number", cell: (risk) => (risk.chance == null ? "–" : chance(risk.chance)) },
  { title: "At stake", kind: "number", cell: (risk) => money(risk.at_stake) },
  { title: "Why", kind: "prose", cell: (risk) => risk.why },
  { title: "What would help", kind: "prose", cell: helpCell },
];

const setRisks = liveTable(byId("risk-table"), RISK_COLUMNS, { first: 5 });
let shownNotes;

watch((book) => {
  const [risks, alarms] = [risksOf(book), alarmsOf(book)];
  refill(byId("alarms"), alarms.map(({ tone, detail }) => el(`p.notice.${tone}`, detail)));
  refill(byId("cards"), earnedCard(book), expectedCard(book), riskCard(book, risks));
  byId("risks").hidden = !risks.length;
  setRisks(risks);
  const isNote = ({ kind }) => kind !== "no_plan" && !alarms.some((alarm) => alarm.kind === kind);
  const notes = book.warnings.filter(isNote).map(({ detail }) => detail);
  // The reader may have opened or closed the list.
  if (shownNotes !== (shownNotes = notes.join("\n"))) refill(byId("book-warnings"), warningList(notes));
});
