// The rows of a bid's creatives. Together they are the value of one hidden input, as JSON.
import { byId, el, fill } from "../../ui/dom.js";

const FIELDS = [
  ["id", "Creative's name", { required: true, maxLength: 200 }],
  ["size", "Size", { required: true, placeholder: "300x250" }],
  ["image", "Image's address", { type: "url" }],
  ["link", "Link", { type: "url" }],
  ["html", "HTML, in place of an image", { rows: 2, spellcheck: false }],
];
const [held, host] = [byId("field-bid-creatives"), byId("creative-rows")];
let creatives = [];

const store = () => (held.value = creatives.length ? JSON.stringify(creatives) : "");

function row(creative) {
  const fields = FIELDS.map(([name, label, properties]) => {
    const oninput = ({ target }) => {
      creative[name] = target.value.trim() || undefined;
      store();
    };
    return el("label.field", el("b", label), el(name === "html" ? "textarea" : "input", { ...properties, value: creative[name] ?? "", oninput }));
  });
  const onclick = () => change(creatives.filter((other) => other !== creative));
  return el("div.fields.creative", fields, el("button.link", { type: "button", onclick }, "Drop this creative"));
}

function change(changed) {
  creatives = changed;
  store();
  fill(host, creatives.map(row));
}

export const showCreatives = () => change(JSON.parse(held.value || "[]"));

byId("add-creative").onclick = () => {
  change([...creatives, {}]);
  host.lastChild.querySelector("input").focus();
};
