// A table that is refreshed under the reader, without taking the keyboard's place from them.
import { money } from "../ui/format.js";
import { createTable } from "../ui/table.js";

export function liveTable(host, columns, options) {
  const setRows = createTable(host, columns, options);
  const controls = () => [...host.querySelectorAll("tbody a, tbody button")];
  const identity = (control) => control.href ?? control.value;
  let drawn;
  return (rows) => {
    const content = money(0) + JSON.stringify(rows); // The currency may change too.
    if (content === drawn) return;
    drawn = content;
    const focused = controls().find((control) => control === document.activeElement);
    setRows(rows);
    if (focused) controls().find((c) => identity(c) === identity(focused))?.focus({ preventScroll: true });
  };
}
