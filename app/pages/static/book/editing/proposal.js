// What a file would change, shown before it is accepted.
import { clearFaults, onSubmit, showFaults } from "../../service/forms.js";
import { Refusal } from "../../service/request.js";
import { el, fill } from "../../ui/dom.js";
import { sentence } from "../../ui/format.js";
import { warningList } from "../../ui/parts.js";
import { tableOf } from "../../ui/table.js";
import { done, isStale, preview, send } from "../state.js";
import { termInWords, termName } from "./terms.js";

const termLine = ({ term, before, after }) =>
  el("p", `${sentence(termName(term))}: `, el("span.muted", termInWords(term, before)), " → ", el("b", termInWords(term, after)));

const COLUMNS = [
  { title: "Bid or campaign", kind: "name", cell: (row) => el("bdi", row.id) },
  { title: "Would be", cell: (row) => el(`span.badge.${row.tone}`, row.word) },
  { title: "Terms", kind: "prose", cell: (row) => row.lines },
];

function differenceView({ added, changed, removed, campaigns, summary, warnings }, { bids = [] }) {
  const termsOfNew = (id) => Object.entries(bids.find((bid) => bid.id === id)).filter(([term]) => term !== "id");
  const newLine = ([term, value]) => el("p", `${sentence(termName(term))}: `, el("b", termInWords(term, value)));
  const rows = [
    ...removed.map((id) => ({ id, word: "Removed", tone: "bad", lines: "It stops at once." })),
    ...[...changed, ...campaigns].map(({ id, terms }) => ({ id, word: "Changed", tone: "warn", lines: terms.map(termLine) })),
    ...added.map((id) => ({ id, word: "Added", tone: "good", lines: termsOfNew(id).map(newLine) })),
  ];
  return [
    el("h3", "What would change"),
    el("p", summary.join(" ") || "Nothing: the book already has all of this."),
    warningList(warnings),
    rows.length > 0 && tableOf(COLUMNS, rows, { first: 20 }),
  ];
}

/** Returns `propose(body)`, which previews putting it at `pathOf()`. Null withdraws the proposal. */
export function createProposal(form, pathOf, { inWords = (fault) => fault, onAccepted = () => {} } = {}) {
  const [view, accept] = [".difference", ".primary"].map((selector) => form.querySelector(selector));
  let [proposed, revision] = [null, null];

  async function propose(body) {
    proposed = body;
    accept.hidden = true;
    clearFaults(form);
    fill(view, body && el("p.muted", "Comparing…"));
    if (!body) return;
    try {
      const edit = await preview(pathOf(), body);
      if (body !== proposed) return;
      revision = edit.revision;
      fill(view, differenceView(edit, body));
      accept.hidden = !edit.summary.length;
      view.children[1].scrollIntoView({ block: "nearest" });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (body !== proposed) return;
      fill(view);
      showFaults(form, error.faults.map(inWords));
    }
  }

  onSubmit(form, async () => {
    if (accept.hidden) return;
    try {
      const edit = await send("PUT", pathOf(), proposed, revision);
      onAccepted();
      await done(edit, form.closest("dialog"));
    } catch (error) {
      if (!isStale(error)) throw error;
      await propose(proposed);
      throw new Refusal(412, { detail: `${error.message} What would change has been worked out again: check it.` });
    }
  });
  return propose;
}
