// The four answers: earnings, distance from the best, gain over price order, and guarantees.
import { byId, el, fill } from "../ui/dom.js";
import { compact, count, counted, money, percent, price, signedMoney, sum } from "../ui/format.js";
import { card, pairs } from "../ui/parts.js";

const EARLY_STOPS = {
  time_limit: "The search reached its time limit; more time may narrow this.",
  cancelled: "The search was cancelled; this is the best plan that it had found.",
};

/** What a value is made of. */
export function earningsLedger(earnings, value) {
  const parts = [
    ["Sold to bids", earnings.prices],
    ["Bonuses", earnings.bonuses],
    ["Open market", earnings.market],
    ["Other terms", earnings.variables],
    ["Penalties", -earnings.penalties],
  ].filter(([, amount]) => Math.abs(amount) > 1e-5 * Math.abs(value));
  return el("dl.ledger", pairs(parts.map(([name, amount]) => [name, money(amount)])));
}

function earningsCard({ value, standard_error: error, earnings, unsold_by_period: unsoldByPeriod }) {
  const unsold = sum(unsoldByPeriod);
  const marketPrice = unsold >= 1 ? (1000 * earnings.market) / unsold : 0;
  return card(
    "Expected earnings",
    money(value),
    value < 0 ? "bad" : "plain",
    error > 0 && el("p", `± ${money(error)} (standard error), since supply was sampled.`),
    earningsLedger(earnings, value),
    marketPrice > 0 && el("p", `The market takes ${compact(unsold)} impressions, at a mean CPM of ${price(marketPrice)}.`),
  );
}

function distanceCard(plan) {
  const { value, upper_bound: bound, gap } = plan;
  // A share of a loss means nothing to a reader, so then the distance is given as money.
  const distance = value > 0 ? percent(gap) : money(Math.max(bound - value, 0));
  const claim = plan.standard_error
    ? `By estimate, no plan earns more than ${money(bound)} on this forecast.`
    : `Proven: no plan earns more than ${money(bound)} on this forecast.`;
  return card(
    "Gap to the best possible",
    gap < 1e-7 ? "None" : distance,
    "plain",
    el("p", claim),
    plan.stopped_by in EARLY_STOPS && el("p", EARLY_STOPS[plan.stopped_by]),
  );
}

function gainCard({ value, highest_price_value: baseline }) {
  const gain = value - baseline;
  const title = "Gain over highest price first";
  const rule = "giving each impression to the highest price";
  if (Math.abs(gain) <= 1e-6 * Math.abs(baseline)) {
    return card(title, "None", "plain", el("p", `Simply ${rule} earns the same.`));
  }
  const share = baseline > 0 && value > 0 ? `${percent(Math.abs(gain) / baseline)} ` : "";
  const comparison = `That is ${share}${gain > 0 ? "more" : "less"} than the ${money(baseline)}`;
  return card(title, signedMoney(gain), gain > 0 ? "good" : "bad", el("p", `${comparison} from ${rule}.`));
}

function guaranteeCard({ bids }) {
  const guaranteed = bids.filter((bid) => bid.guarantee > 0 || bid.share_of_voice);
  const short = guaranteed.filter((bid) => bid.short);
  const title = "Guarantees";
  if (!guaranteed.length) return card(title, "None", "plain", el("p", "No bid has a guarantee."));
  const unsafe = guaranteed.filter((bid) => bid.at_risk).length;
  if (!short.length && unsafe) {
    const note = `All are met on the forecast, but ${counted(unsafe, "has", "have")} a chance under 90%.`;
    return card(title, `${count(unsafe)} of ${count(guaranteed.length)} at risk`, "warn", el("p", note));
  }
  if (!short.length) {
    const note = `${counted(guaranteed.length, "guarantee is", "guarantees are")} delivered in full.`;
    return card(title, "All met", "good", el("p", note));
  }
  const missing = count(sum(short, (bid) => bid.shortfall));
  const penalties = money(sum(short, (bid) => bid.penalty));
  return card(
    title,
    `${count(short.length)} of ${count(guaranteed.length)} short`,
    "warn",
    el("p", `${missing} impressions are missing, which costs ${penalties} in penalties.`),
  );
}

export function showAnswers(plan) {
  fill(byId("cards"), [earningsCard, distanceCard, gainCard, guaranteeCard].map((of) => of(plan)));
}
