// The book's name and status. It watches first, since charts need a visible page to measure.
import { byId, el, refill } from "../ui/dom.js";
import { counted, moment, useCurrency } from "../ui/format.js";
import { watch, zoneOf } from "./state.js";
import { bookBadge } from "./status.js";

watch((book) => {
  useCurrency(book.currency);
  const facts = [
    counted(book.problem.bids?.length ?? 0, "bid"),
    book.simulated && "simulated traffic",
    `dates in ${zoneOf(book).replaceAll("_", " ")}`,
    book.job && el("a", { href: `/jobs/${book.job}` }, `the plan of ${moment(book.planned_at)}`),
  ].filter(Boolean);
  document.title = `${book.name} · adalloc`;
  byId("book").hidden = byId("plan-form").hidden = false;
  refill(byId("title"), book.name);
  refill(byId("status"), bookBadge(book));
  refill(byId("facts"), facts.map((fact, index) => [index > 0 && " · ", fact]));
});
