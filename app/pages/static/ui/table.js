// A table that sorts, and draws only the rows asked for. On a phone each row becomes a card.
import { el, fill } from "./dom.js";
import { count } from "./format.js";

const MORE_ROWS = 100;
const collator = new Intl.Collator("en", { numeric: true });
const ascending = (a, b) => (typeof a === "string" ? collator.compare(a, b) : (a > b) - (a < b));

/**
 * A column has a `title` and `cell(row)`, and may have a `kind` (its class) and `key(row)` to
 * sort by. Returns the function that sets the rows.
 */
export function createTable(host, columns, { first = Infinity, empty = "", sortBy } = {}) {
  let rows = [];
  let shown = first;
  let sorted = columns.find((column) => column.title === sortBy);
  let direction = -1;

  const body = el("tbody");
  const heads = columns.map(head);
  const table = el("table", el("thead", el("tr", heads)), body);
  table.classList.toggle("sortable", columns.some((column) => column.key));
  const nothing = el("p.empty");
  const position = el("span.muted", { role: "status" });
  const more = el("button", { type: "button", onclick: showMore }, "Show more");
  const foot = el("div.more", more, position);
  fill(host, table, nothing, foot);

  function head(column) {
    const onclick = () => {
      direction = sorted === column ? -direction : column.kind === "number" ? -1 : 1;
      sorted = column;
      shown = first;
      setRows(rows);
    };
    const label = column.key ? el("button", { type: "button", onclick }, column.title) : column.title;
    return el("th", { scope: "col", className: column.kind ?? "" }, label);
  }

  function cell(column, row) {
    const node = el("td", { className: column.kind ?? "" }, el("div", column.cell(row)));
    node.dataset.title = column.title;
    return node;
  }

  function showMore() {
    const next = shown;
    shown += MORE_ROWS;
    draw();
    Object.assign(body.rows[next], { tabIndex: -1 }).focus();
  }

  function draw() {
    fill(body, rows.slice(0, shown).map((row) => el("tr", columns.map((c) => cell(c, row)))));
    table.hidden = !rows.length;
    nothing.textContent = rows.length ? "" : empty;
    foot.hidden = rows.length <= shown;
    position.textContent = `${count(Math.min(shown, rows.length))} of ${count(rows.length)}`;
    const order = direction > 0 ? "ascending" : "descending";
    heads.forEach((th, index) => (th.ariaSort = columns[index] === sorted ? order : null));
  }

  function setRows(given) {
    rows = [...given];
    if (sorted) rows.sort((a, b) => direction * ascending(sorted.key(a), sorted.key(b)));
    draw();
  }

  return setRows;
}

export function tableOf(columns, rows, options) {
  const host = el("div");
  createTable(host, columns, options)(rows);
  return host;
}
