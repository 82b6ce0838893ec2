// A feature's values: the commonest, and all of them on request.
import { call } from "../service/api.js";
import { el, fill } from "../ui/dom.js";
import { count } from "../ui/format.js";

const COMMONEST = 5;
const MOST_DRAWN = 2000; // A list of every URL would freeze the page. The filter reaches the rest.

function valueList(feature, values) {
  const list = el("ul.values", { tabIndex: 0, ariaLabel: `Values of ${feature}` });
  const position = el("small", { role: "status" });
  const filter = el("input", { type: "search", placeholder: "Find a value", ariaLabel: `Find a value of ${feature}` });
  filter.oninput = () => {
    const found = values.filter((value) => value.toLowerCase().includes(filter.value.toLowerCase()));
    fill(list, found.slice(0, MOST_DRAWN).map((value) => el("li", el("bdi", value))));
    position.textContent = `${count(list.children.length)} of ${count(values.length)}`;
  };
  filter.onkeydown = (event) => event.key !== "Enter"; // It would send the file again.
  filter.oninput();
  return el("div.field", filter, list, position);
}

export function valuesOf(supply, { name, values, distinct }) {
  const ranked = Object.entries(values).sort((a, b) => b[1] - a[1]).slice(0, COMMONEST);
  const commonest = ranked.map(([value]) => value).join(", ");
  if (!(distinct > ranked.length)) return commonest;
  const error = el("p.error", { role: "alert" });
  const all = el("button.link", { type: "button" }, `Show all ${count(distinct)}`);
  const host = el("div", commonest, " … ", all, error);
  all.onclick = async () => {
    all.textContent = "Listing…";
    try {
      const reply = await call("GET", `/v1/supplies/${supply}/values?${new URLSearchParams({ feature: name })}`);
      fill(host, valueList(name, reply.values)).querySelector("input").focus();
    } catch (refusal) {
      error.textContent = refusal.message;
      all.textContent = "Try again";
    }
  };
  return host;
}
