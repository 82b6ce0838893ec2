// The form for one adjustment, and the list of them all.
import { clearFaults, onSubmit } from "../service/forms.js";
import { el } from "../ui/dom.js";
import { count } from "../ui/format.js";
import { datesInWords, forInputs } from "./dates.js";

const AS_WRITTEN = "As written in the problem"; // A targeting that is a tree, not text.
let fieldsMade = 0;

/** A labelled input, with a place for its error. */
export function field(label, input) {
  input.id = `forecast-field-${++fieldsMade}`;
  return el("div.field", el("label", { htmlFor: input.id }, label), input, el("div.error", { role: "alert" }));
}

export const formError = () => el("div.error.form-error", { role: "alert" });

export const changeInWords = ({ multiply, add }) =>
  multiply == null ? (add > 0 ? "+" : "") + count(add) : `× ${multiply}`;

const isTree = (targeting) => Boolean(targeting) && typeof targeting !== "string";

/** `onSave(adjustment)` may throw a refusal, which is shown beside its field. */
export function createEditor({ onSave, onCancel, onDates }) {
  const input = (name, more) => el("input", { name, autocomplete: "off", ...more });
  const [start, end, targeting] = ["start", "end", "targeting"].map((name) => input(name));
  const name = input("name", { placeholder: "Optional" });
  const amount = input("multiply", { type: "number", step: "any", required: true });
  const kind = el("select", el("option", { value: "multiply" }, "Multiply by"), el("option", { value: "add" }, "Add impressions, in all"));
  const [endField, heading] = [field("", end), el("h3")];
  const form = el(
    "form.stack.editor",
    { hidden: true },
    heading,
    el("div.fields", field("From", start), endField, field("Applies to", targeting)),
    el("div.fields", field("Change", kind), field("Amount", amount), field("Reason", name)),
    formError(),
    el("div.controls", el("button.primary", "Save adjustment"), el("button", { type: "button", onclick: onCancel }, "Cancel")),
  );
  let tree = null;

  const value = () => ({
    name: name.value.trim() || undefined,
    start: start.value || undefined,
    end: end.value || undefined,
    targeting: targeting.value.trim() || tree || undefined,
    [kind.value]: amount.valueAsNumber,
  });
  kind.onchange = () => (amount.name = kind.value); // So that a fault finds the field.
  start.onchange = end.onchange = onDates;
  onSubmit(form, () => onSave(value()));

  function setDates(adjustment, zone) {
    const dates = forInputs(adjustment, zone);
    start.type = end.type = dates.type;
    [start.value, end.value] = [dates.start || "", dates.end || ""];
    endField.firstChild.textContent = dates.type === "date" ? "Up to and including" : "Until";
  }

  function open(adjustment, zone, title) {
    clearFaults(form);
    setDates(adjustment, zone);
    heading.textContent = title;
    tree = isTree(adjustment.targeting) ? adjustment.targeting : null;
    targeting.value = tree ? "" : (adjustment.targeting ?? "");
    targeting.placeholder = tree ? AS_WRITTEN : "All traffic";
    name.value = adjustment.name ?? "";
    amount.name = kind.value = adjustment.add == null ? "multiply" : "add";
    amount.value = adjustment.add ?? adjustment.multiply ?? 1;
    form.hidden = false;
    amount.focus({ preventScroll: true });
  }

  function setChange(how, by) {
    amount.name = kind.value = how;
    amount.value = by;
  }

  return { form, value, open, setDates, setChange };
}

export function adjustmentList(adjustments, zone, { onEdit, onRemove }) {
  if (!adjustments.length) return null;
  const item = (adjustment, index) => {
    const { name, targeting } = adjustment;
    const called = name ?? `Adjustment ${index + 1}`;
    const button = (label, act) =>
      el("button.link", { type: "button", ariaLabel: `${label} ${called}`, onclick: () => act(index) }, label);
    const where = isTree(targeting) ? JSON.stringify(targeting) : targeting || "all traffic";
    return el(
      "li",
      el("b", changeInWords(adjustment)),
      el("span", called, el("small", `${datesInWords(adjustment, zone)} · ${where}`)),
      button("Edit", onEdit),
      button("Remove", onRemove),
    );
  };
  return el("ul.adjustments", adjustments.map(item));
}
