// Fields for the parameters that change how a file is read. They come from the API's own spec.
import { call } from "../service/api.js";
import { el, fill } from "../ui/dom.js";
import { sentence } from "../ui/format.js";

const CHOICES = new Map([
  ["dmy", "Day first: 03/04 is 3 April"],
  ["mdy", "Month first: 03/04 is 4 March"],
  ["ymd", "Year first"],
  ["point", "Point: 1,234.50"],
  ["comma", "Comma: 1.234,50"],
  ["labelled", "Only rows that are labelled as totals"],
  ["sums", "Every row that is the sum of others"],
  ["above", "Repeat the label above, as in a pivot table"],
  ["missing", "The value is missing"],
]);
const LABELS = new Map([
  ["add_counts", "Columns to add to the impressions"],
  ["blanks", "Marks for blanks"],
  ["columns", "Column meanings"],
  ["count_column", "Impressions column"],
  ["decimal", "Decimal mark"],
  ["features", "Columns to target"],
  ["grain", "Time step"],
  ["ignore", "Columns to ignore"],
  ["multi_valued", "Columns of lists"],
  ["single_valued", "Columns never split"],
  ["span_days", "Days of traffic"],
  ["timezone", "File's time zone"],
  ["totals", "Rows of totals"],
]);

const labelOf = (name) => LABELS.get(name) ?? sentence(name.replaceAll("_", " "));
let spec;

function optionField(form, { name, schema, description = "" }) {
  const id = `${form.id}-${name}`;
  const { type, enum: choices } = schema.anyOf?.[0] ?? schema;
  let input = el("input", { id, name, autocomplete: "off" });
  let hint = description.replaceAll("`", "");
  if (choices) {
    const option = (value) => el("option", { value }, CHOICES.get(value) ?? sentence(value));
    input = el("select", { id, name }, el("option", { value: "" }, "Work it out"), choices.map(option));
    if (CHOICES.has(choices[0])) hint = "";
  } else if (type === "array") {
    input = el("textarea", { id, name, rows: 2 });
    hint += " One on each line.";
  }
  const label = el("label", { htmlFor: id }, labelOf(name));
  const node = el("div.field", label, input, el("small", hint), el("div.error", { role: "alert" }));
  return { name, input, node };
}

export function readingOptions(form, path) {
  let fields = [];

  /** Brings forward the fields of these parameters, and those that are already set. */
  function ask(parameters) {
    const asked = fields.filter((field) => field.input.value || parameters.includes(field.name));
    const nodes = (some) => some.map((field) => field.node);
    const focused = fields.find((field) => field.input === document.activeElement);
    fill(form.querySelector(".asked"), nodes(asked));
    fill(form.querySelector(".options .fields"), nodes(fields.filter((f) => !asked.includes(f))));
    focused?.input.focus();
  }

  return {
    ask,

    async load(except) {
      spec ??= await call("GET", "/openapi.json");
      if (fields.length) return;
      const parameters = spec.paths[path].post.parameters.filter(({ name }) => !except.includes(name));
      fields = parameters.map((parameter) => optionField(form, parameter));
    },

    chosen: () =>
      fields.flatMap(({ name, input }) =>
        input.value.split("\n").filter(Boolean).map((value) => [name, value]),
      ),

    reset() {
      for (const { input } of fields) input.value = "";
      ask([]);
    },

    /** A message, with each parameter called what its field is. */
    inWords: (message) =>
      message.replace(/`(\w+)`/g, (whole, name) =>
        LABELS.has(name) || fields.some((field) => field.name === name) ? `“${labelOf(name)}”` : whole,
      ),
  };
}
