// A plan, answers first. Channels are shown apart, since they are larger and arrive later.
import { byId, el, fill } from "../ui/dom.js";
import { compact, counted, seconds, sum, useCurrency } from "../ui/format.js";
import { showAnswers } from "./answers.js";
import { showBids } from "./bids.js";
import { showChances } from "./chances.js";
import { showDelivery } from "./delivery.js";
import { periodsOf } from "./periods.js";
import { showShortfalls } from "./shortfalls.js";
import { showWarnings } from "./warnings.js";

export function showPlan(plan) {
  const periods = periodsOf(plan);
  useCurrency(plan.currency);
  byId("title").textContent = `Plan for ${periods.span}`;
  showAnswers(plan);
  showShortfalls(plan);
  showChances(plan);
  showWarnings(plan);
  showBids(plan, periods, showDelivery(plan, periods));
  const sections = [...byId("contents").parentNode.querySelectorAll("section.panel")];
  const links = sections.map((s) => el("a", { href: `#${s.id}` }, s.querySelector("h2").textContent));
  fill(byId("contents"), links);
}

export const planFacts = (plan) =>
  [
    counted(plan.bids.length, "bid"),
    `${compact(sum(plan.supply_by_period))} impressions`,
    `planned in ${seconds(plan.seconds)}`,
  ].join(" · ");
