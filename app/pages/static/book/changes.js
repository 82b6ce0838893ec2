// What was just done, what the latest change did to the value and to each bid, and earlier changes.
import { liveTable } from "../home/live-table.js";
import { byId, el, fill, refill } from "../ui/dom.js";
import { count, moment, money, signedCount, signedMoney } from "../ui/format.js";
import { warningList } from "../ui/parts.js";
import { book, onDone, watch } from "./state.js";
import { hasFailed, isPlanning } from "./status.js";

const MOVE_COLUMNS = [
  { title: "Bid", kind: "name", cell: (move) => el("bdi", move.id) },
  { title: "Expected before", kind: "number", cell: (move) => count(move.before) },
  { title: "Expected after", kind: "number", cell: (move) => count(move.after) },
  { title: "Change in impressions", kind: "number", cell: (move) => signedCount(move.after - move.before) },
];
const HISTORY_COLUMNS = [
  { title: "When", kind: "name", cell: (change) => moment(change.time) },
  { title: "What", cell: (change) => change.summary.join(" ") },
];

const setMoves = liveTable(byId("move-table"), MOVE_COLUMNS, { first: 5 });
const setHistory = liveTable(byId("history-table"), HISTORY_COLUMNS, { first: 5 });
let newsRevision = null;

function effectInWords({ changes, value_before: before, value_after: after, bids }) {
  const gain = after - before;
  const value = money(before) !== money(after)
    ? [`Expected earnings went from ${money(before)} to ${money(after)} (`, el(`b.toned.${gain > 0 ? "good" : "bad"}`, signedMoney(gain)), ")."]
    : `Expected earnings stay at ${money(after)}.`;
  return [el("b", changes.join(" ")), " ", value, !bids.length && " No bid's delivery moves."];
}

function waitInWords() {
  if (isPlanning(book)) return "Planning again, to see what that does…";
  return hasFailed(book) ? "No plan could be made with it: see the warning above." : "Press “Plan now” to see what that does.";
}

watch(({ job, up_to_date: isPlanned, last_change: last, changes, revision }) => {
  const isWaiting = job && !isPlanned;
  const effect = last?.revision === revision ? last : null;
  if (newsRevision !== revision) fill(byId("news"));
  refill(byId("effect"), isWaiting ? [el("b", changes[0]?.summary.join(" ")), " ", waitInWords()] : effect && effectInWords(effect));
  setMoves(effect?.bids ?? []);
  byId("move-table").hidden = !effect?.bids.length;
  byId("change").hidden = !isWaiting && !effect && !byId("news").hasChildNodes();
  setHistory(changes);
});

onDone(({ summary = [], warnings = [], revision, refusal }) => {
  newsRevision = book.revision;
  // An edit's own words lead what it did, once there is a plan to compare with.
  const isToldBelow = revision === book.revision && book.job && summary.length > 0;
  const notice = el(`p.notice.${refusal ? "bad" : "good"}`, refusal ?? (summary.join(" ") || "Nothing was changed."));
  fill(byId("news"), !isToldBelow && notice, warningList(warnings));
  byId("change").hidden = false;
  byId("change").scrollIntoView({ block: "nearest" });
  byId("change-title").focus({ preventScroll: true });
});
