// Small pieces that several sections use.
import { el, styled } from "./dom.js";
import { counted } from "./format.js";

const FEW_NOTES = 3;
const MOST_NOTES = 500;

export const swatch = (colour) => styled(el("span.swatch"), { background: colour });

export function meter(share, tone = "plain") {
  const width = `${Math.min(Math.max(share, 0), 1) * 100}%`;
  return el(`span.meter.${tone}`, styled(el("span"), { width }));
}

/** The contents of a `dl`, from `[name, value]` pairs. */
export const pairs = (items) =>
  items.filter(Boolean).map(([name, value]) => el("div", el("dt", name), el("dd", value)));

/** One answer, under its question. */
export const card = (question, answer, tone, ...notes) =>
  el("div.card", el("h2", question), el(`p.answer.${tone}`, answer), notes);

export function warningList(warnings) {
  if (!warnings.length) return null;
  const rest = warnings.length - MOST_NOTES;
  return el(
    "details.notice.warn",
    { open: warnings.length <= FEW_NOTES },
    el("summary", counted(warnings.length, "thing to check", "things to check")),
    el("ul", warnings.slice(0, MOST_NOTES).map((warning) => el("li", warning))),
    rest > 0 && el("p", `And ${counted(rest, "more", "more")}.`),
  );
}
