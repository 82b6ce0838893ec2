// A book's status in a word, and the warnings that need someone to act.
import { el } from "../ui/dom.js";

const ALARMS = new Map([
  ["ran_out", ["Ran out", "bad"]],
  ["failed", ["Plan failed", "bad"]],
  ["running_out", ["Running out", "warn"]],
  ["old_reports", ["Reports are late", "warn"]],
  ["missing_days", ["Days are missing", "warn"]],
]);

export const alarmsOf = (book) =>
  [...ALARMS].flatMap(([kind, [word, tone]]) =>
    book.warnings.filter((warning) => warning.kind === kind).map((warning) => ({ ...warning, word, tone })),
  );

export const hasFailed = (book) => !book.planning && book.warnings.some(({ kind }) => kind === "failed");

/** Whether a plan is under way, or comes in a moment. */
export const isPlanning = (book) =>
  Boolean(book.planning) || (!book.up_to_date && book.plan_every !== null && !alarmsOf(book).some(({ tone }) => tone === "bad"));

export function bookBadge(book) {
  const [alarm] = alarmsOf(book);
  if (isPlanning(book)) return el("span.badge.active", "Planning");
  if (alarm) return el(`span.badge.${alarm.tone}`, alarm.word);
  return book.up_to_date ? el("span.badge.good", "Up to date") : el("span.badge.warn", "Needs a plan");
}
