// A plan's warnings. Those that qualify every figure go above the answers, and the rest below.
import { byId, el, fill } from "../ui/dom.js";
import { percent } from "../ui/format.js";
import { warningList } from "../ui/parts.js";

const GAP_CODES = ["far_from_bound", "cost_of_caution", "cost_of_steady_pacing"];

export function showWarnings({ notices, value, gap }) {
  const texts = (areAboutGap) => notices.filter(({ code }) => GAP_CODES.includes(code) === areAboutGap).map(({ detail }) => detail);
  const tone = notices.some(({ code }) => code === "far_from_bound") ? "warn" : "plain";
  const heading = value > 0 ? `This plan is ${percent(gap)} below its bound` : "This plan is far below its bound";
  const reasons = texts(true).map((text) => el("p", text));
  fill(byId("far-from-bound"), reasons.length > 0 && el(`div.notice.${tone}`, el("h2", heading), reasons));
  fill(byId("plan-warnings"), warningList(texts(false)));
}
