// A menu for each column of a bid sheet that was not understood.
import { el } from "../ui/dom.js";
import { sentence } from "../ui/format.js";

const TERM_NAMES = new Map([
  ["id", "Line item's name"],
  ["campaign", "Order or campaign"],
  ["guarantee", "Goal"],
  ["share", "Share of voice"],
  ["daily_impressions", "Daily cap on impressions"],
  ["delivered", "Impressions delivered so far"],
  ["ecpm", "Reported eCPM"],
  ["vcpm", "Viewable CPM"],
]);

const termName = (term) =>
  TERM_NAMES.get(term) ??
  sentence(term.replaceAll("_", " ").replace(/\b(cp[mca]|ctr)\b/, (word) => word.toUpperCase()));

function optionsOf(choices, unchosen) {
  const group = (label, values, name) =>
    values.length > 0 && el("optgroup", { label }, values.map((value) => el("option", { value }, name(value))));
  const features = (kind) => choices.filter((choice) => choice.startsWith(kind));
  const feature = (choice) => choice.slice(choice.indexOf(":") + 1);
  const terms = choices.filter((choice) => !choice.includes(":") && choice !== "ignore");
  return [
    el("option", { value: "" }, unchosen),
    el("option", { value: "ignore" }, "Leave it out"),
    group("Targeting", features("feature:"), (choice) => `Target ${feature(choice)}`),
    group("Exclusions", features("exclude:"), (choice) => `Exclude ${feature(choice)}`),
    group("Terms", terms.sort((a, b) => termName(a).localeCompare(termName(b))), termName),
  ];
}

const GUESSES = new Map([
  ["goal_column_assumed", "was read as what is guaranteed"],
  ["id_column_assumed", "names the bids"],
]);

/** Words a guess that has a menu, and so needs no remedy. Any other notice gives null. */
export const guessText = ({ code, columns }) => (GUESSES.has(code) ? `Column '${columns[0]}' ${GUESSES.get(code)}.` : null);

/** The columns whose meaning a reading guessed, in the form of faults. */
export const guessesIn = ({ columns, choices, notices }) =>
  notices.filter(guessText).map(({ columns: [column] }) => ({ column, choices, guess: columns[column] }));

export function columnMenus(form, onChoice) {
  const host = el("div.menus.fields");
  form.querySelector(".asked").before(host);
  const menus = new Map(); // Header -> its select, for the file as it is now.
  const earlier = new Map(); // Header -> what was chosen before the file was saved again.
  let made = 0;

  function add({ column, choices, guess, cause }) {
    const id = `${form.id}-column-${made++}`;
    const select = el("select", { id, onchange: onChoice }, optionsOf(choices, guess ? `${termName(guess)} (a guess)` : "Choose…"));
    const label = el("label", { htmlFor: id }, "What is the column “", el("bdi", column), "”?");
    host.append(el("div.field", label, select, el("small", cause && `${sentence(cause)}.`)));
    menus.set(column, select);
    if (choices.includes(earlier.get(column))) select.value = earlier.get(column);
    return Boolean(select.value);
  }

  return {
    /** Keeps the answered menus, and one for each fault. True if a new one was answered before. */
    ask(faults) {
      for (const [column, select] of menus) {
        if (select.value || faults.some((fault) => fault.column === column)) continue;
        select.closest(".field").remove();
        menus.delete(column);
      }
      return faults.filter(({ column }) => !menus.has(column)).map(add).includes(true);
    },

    isOpen: ({ column }) => menus.get(column)?.value === "",

    chosen: () =>
      [...menus].filter(([, { value }]) => value).map(([column, { value }]) => ["columns", `${column}=${value}`]),

    reset(isSameFile) {
      for (const [column, { value }] of menus) earlier.set(column, value);
      if (!isSameFile) earlier.clear();
      menus.clear();
      host.replaceChildren();
    },
  };
}
