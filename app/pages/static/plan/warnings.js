// A plan's warnings. Those that qualify every figure go above the answers, and the rest below.
import { byId, el, fill } from "../ui/dom.js";
import { percent } from "../ui/format.js";
import { warningList } from "../ui/parts.js";

const FAR_GAP = 0.02; // As in the engine, which gives the reason and the remedy.
const ABOUT_THE_GAP = /^(The search .* below its bound|If the forecast came exactly true)/;

export function showWarnings(plan) {
  const reasons = plan.warnings.filter((warning) => ABOUT_THE_GAP.test(warning));
  const isUnfinished = plan.search_gap > FAR_GAP;
  const heading = plan.value > 0 ? `This plan is ${percent(plan.gap)} below its bound` : "This plan is far below its bound";
  const notice = el(`div.notice.${isUnfinished ? "warn" : "plain"}`, el("h2", heading), reasons.map((text) => el("p", text)));
  fill(byId("far-from-bound"), (isUnfinished || reasons.length > 0) && notice);
  fill(byId("plan-warnings"), warningList(plan.warnings.filter((warning) => !reasons.includes(warning))));
}
