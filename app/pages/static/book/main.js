// The book's page. Each module that is imported for its effect watches the book and fills its part.
import { offerQuotes } from "../job/quote.js";
import { call, openSession } from "../service/api.js";
import { onSubmit } from "../service/forms.js";
import { patiently, pause } from "../service/patience.js";
import { Refusal } from "../service/request.js";
import { byId, el, fill } from "../ui/dom.js";
import { price, sentence } from "../ui/format.js";
import { addBid } from "./editing/bid.js";
import { address, book, onDone, refresh } from "./state.js";
import { isPlanning } from "./status.js";
import "./heading.js";
import "./answers.js";
import "./changes.js";
import "./tables.js";
import "./statement.js";
import "./forecast.js";
import "./connect.js";
import "./editing/deliveries.js";
import "./editing/settings.js";
import "./editing/sheet.js";
import "./editing/supply.js";

const PLANNING_MS = 1000;
const QUIET_MS = 10_000;

function bookingButton(asked, { impressions, available, min_cpm: lowest }) {
  if (lowest == null) return null;
  const { id: _, ...terms } = asked;
  // The quote's cost is that of delivering it all, which only a firm guarantee is sure to get.
  const guarantee = { impressions: Math.floor(impressions + 1e-6), firm: impressions <= available + 0.5 };
  const note = `The quote said that it pays above a CPM of ${price(lowest)}.`;
  return el("button.primary", { onclick: () => addBid({ ...terms, guarantee }, "Book this deal", note) }, "Book this deal…");
}

offerQuotes(address, bookingButton);
onDone(() => fill(byId("quote-result"))); // It priced a book that is no more.
onSubmit(byId("plan-form"), async () => {
  await call("POST", `${address}/plans`);
  await refresh();
});

try {
  await patiently(openSession);
  for (;;) {
    await patiently(refresh);
    let waited = 0;
    do await pause(PLANNING_MS);
    while (document.hidden || ((waited += PLANNING_MS) < QUIET_MS && !isPlanning(book)));
  }
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  for (const id of ["facts", "status", "plan-form", "book"]) byId(id).hidden = true;
  const [heading, text] = error.status === 404 ? ["There is no such book", "It may have been deleted."] : ["The book cannot be shown", sentence(error.message)];
  fill(byId("outcome"), el("div.notice.warn", el("h2", heading), el("p", text), el("a", { href: "/" }, "Back to plans")));
}
