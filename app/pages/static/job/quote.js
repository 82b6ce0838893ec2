// The quote form: availability and price for a deal not yet booked.
import { call } from "../service/api.js";
import { onSubmit } from "../service/forms.js";
import { byId, el, fill } from "../ui/dom.js";
import { count, money, price } from "../ui/format.js";
import { pairs, warningList } from "../ui/parts.js";
import { tableOf } from "../ui/table.js";

const DISPLACED_COLUMNS = [
  { title: "Displaced bid", kind: "name", cell: (row) => el("bdi", row.bid) },
  { title: "Impressions lost", kind: "number", cell: (row) => count(row.impressions) },
  { title: "Spend lost", kind: "number", cell: (row) => money(row.spend) },
  { title: "Added shortfall", kind: "number", cell: (row) => count(row.shortfall) },
];

function verdict({ min_cpm: lowest, impressions, available, gain, notices }, offered) {
  if (lowest == null) return el("p.notice.warn", "No impressions are available for this deal.");
  const hurts = notices.some(({ code }) => code === "displaces_guarantees");
  const effect = gain < 0 ? `loses ${money(-gain)}` : `adds ${money(gain)}`;
  return el(
    `p.notice.${hurts || gain < 0 ? "warn" : "good"}`,
    el("b", `Selling ${count(impressions)} impressions pays above a CPM of ${price(lowest)}.`),
    offered != null && gain != null && ` At ${price(offered)}, the deal ${effect}.`,
    hurts && ` Only ${count(available)} can be sold without hurting a guarantee.`,
  );
}

function quoteView(quote, offered) {
  const figures = [
    ["Impressions that match", count(quote.matching)],
    ["Free of guarantees", count(quote.available)],
    ["Taken from the open market", count(quote.from_market)],
    ["Cost to the rest of the plan", money(quote.cost)],
  ];
  return el(
    "div.stack",
    verdict(quote, offered),
    el("dl.figures", pairs(figures)),
    tableOf(DISPLACED_COLUMNS, quote.displaced, { first: 8, empty: "It displaces no other bid." }),
    warningList(quote.warnings),
  );
}

/** `address` is a job's or a book's. `nextStep(bid, quote)` gives what to show below a quote. */
export function offerQuotes(address, nextStep) {
  const [form, result] = [byId("quote-form"), byId("quote-result")];
  const text = (name) => form.elements[name].value.trim() || undefined;
  const number = (name) => text(name) && Number(text(name));
  onSubmit(form, async () => {
    // The id must differ from every booked bid's.
    const id = `quote-${Date.now().toString(36)}`;
    const bid = { id, targeting: text("targeting"), start: text("start"), end: text("end"), cpm: number("cpm") };
    fill(result);
    const body = { bid, impressions: number("impressions") };
    const quote = await call("POST", `${address}/quotes`, { body });
    quote.warnings = quote.warnings.map((warning) => warning.replaceAll(id, "this deal"));
    fill(result, quoteView(quote, bid.cpm), nextStep?.(bid, quote));
  });
}
