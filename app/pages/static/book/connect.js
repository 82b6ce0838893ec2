// The book's sites, the lines to paste into a page, and what browsers have lately sent.
import { call } from "../service/api.js";
import { onSubmit } from "../service/forms.js";
import { byId, el, fill, refill } from "../ui/dom.js";
import { counted, price, sentence } from "../ui/format.js";
import { warningList } from "../ui/parts.js";
import { tableOf } from "../ui/table.js";
import { address, book, done, send, watch } from "./state.js";

const [sitesForm, tracesForm] = [byId("sites-form"), byId("traces-form")];
const clock = (time) => new Date(time).toLocaleTimeString();
const OUTCOMES = {
  counted: "Counted",
  repeated: "A repeat, so not counted again",
  expired: "Too late to count",
  invalid: "Its token is not valid for this event",
  bot: "From a listed bot, so not counted",
  rate_limited: "One of too many clicks from its address, so not counted",
};
let [shownSites, shownWarnings, publicUrl] = [null, null, null];

function writeSnippet({ name, problem }) {
  const sizes = new Set(problem.bids?.flatMap((bid) => bid.creatives ?? []).map(({ size }) => size));
  const placements = [...(sizes.size ? sizes : ["300x250"])].slice(0, 3).map((size, place) => `<div id="ad-${place + 1}" data-adalloc="${size}"></div>`);
  return [...placements, `<script async src="${publicUrl ?? location.origin}/v1/tag.js" data-book="${name}"></script>`].join("\n");
}

function listWarnings({ sites, counts, plan_every: every, problem }) {
  const bare = problem.bids?.filter((bid) => !bid.creatives?.length).length;
  const warnings = [
    counts !== "events" && "Ads are not counted as they are shown. Under Settings, count each ad that was shown.",
    every === null && "The book plans only when asked, so it does not follow the clock.",
    bare > 0 && `${counted(bare, "bid has", "bids have")} no creative, and cannot win on a page.`,
  ];
  return sites.length ? warnings.filter(Boolean) : [];
}

const featuresInWords = (features) => Object.entries(features).map(([name, value]) => `${name} = ${[value].flat().join(" | ")}`).join(", ");

const VERDICTS = [
  { title: "Bid", kind: "name", cell: ({ bid, code }) => [el("bdi", bid), code === "won" && [" ", el("span.badge.good", "Won")]] },
  { title: "Why", kind: "prose", cell: ({ detail }) => detail },
];
const EVENTS = [
  { title: "Time", cell: ({ time }) => clock(time) },
  { title: "Event", cell: ({ kind }) => sentence(kind) },
  { title: "Winning bid", kind: "name", cell: ({ bid }) => el("bdi", bid ?? "–") },
  { title: "Outcome", kind: "prose", cell: ({ outcome }) => OUTCOMES[outcome] },
];

function placementView(placement, events) {
  const { id, sizes, floor, bid, creative, price: sent, bids, more_bids: more } = placement;
  const heard = events.filter(({ reference, outcome }) => reference === placement.reference && outcome !== "repeated").map(({ kind, outcome }) => `${kind} (${OUTCOMES[outcome].toLowerCase()})`);
  const facts = [sizes.join(" or ") || "Any size", floor === null ? "no floor" : `floor ${price(floor)}`, featuresInWords(placement.features)];
  const outcome = bid === null ? "No bid won." : sent === null ? `No bid was sent: the creative of ${bid} has changed since the plan, or the floor is too high.` : `${bid} won with its creative ${creative}. The browser was told ${price(sent)}, which is not what the deal pays.`;
  return el(
    "div.stack",
    el("h4", el("bdi", id)),
    el("p.muted", facts.join(" · ")),
    el("p", outcome, " ", heard.length ? `Its events: ${heard.reverse().join(", ")}.` : "None of the last events is its own, so it may not have been drawn."),
    bids.length > 0 && tableOf(VERDICTS, bids, { first: 8 }),
    more > 0 && el("p.muted", `And ${counted(more, "more bid")}. Name one above to see its reason.`),
  );
}

function requestView({ time, kind, origin, detail, features, placements }, events) {
  const won = placements.filter(({ price: sent }) => sent !== null).length;
  const badge = !placements.length ? el("span.badge.bad", "Refused") : el(`span.badge.${won ? "good" : "plain"}`, `Won ${won} of ${placements.length}`);
  return el(
    "details",
    el("summary", clock(time), " ", badge, " ", el("bdi", origin + (features.path ?? "")), kind === "marked" && " (debug)"),
    el("div.stack", el("p", `${sentence(detail)}.`), el("p.muted", featuresInWords(features)), placements.map((each) => placementView(each, events))),
  );
}

async function showTraces() {
  const bid = tracesForm.elements.bid.value.trim();
  const { requests, events, public_url: url } = await call("GET", `${address}/traces${bid && `?${new URLSearchParams({ bid })}`}`);
  publicUrl = url;
  refill(byId("snippet"), writeSnippet(book));
  const views = requests.map((request) => requestView(request, events));
  if (views.length) views[0].open = true;
  fill(
    byId("traces"),
    bid && !book.bids.some(({ id }) => id === bid) && el("p.error", "The book has no bid of that name."),
    views.length ? views : el("p.empty", "No browser has asked for this book's ads since the service started."),
    events.length > 0 && [el("h3", "The last events"), tableOf(EVENTS, events, { first: 5 })],
  );
}

onSubmit(tracesForm, showTraces);
onSubmit(sitesForm, async () => {
  const sites = sitesForm.elements.sites.value.split(/[\s,]+/).filter(Boolean);
  // Otherwise each request from a browser would be billed, drawn or not.
  const counts = sites.length && book.counts === "decisions" ? "events" : book.counts;
  await done(await send("PUT", "", { sites, counts }));
});

watch((book) => {
  const warnings = listWarnings(book);
  // The browser could not go there while the book was hidden.
  if (shownSites === null && location.hash === "#connect") requestAnimationFrame(() => byId("connect").scrollIntoView());
  refill(byId("snippet"), writeSnippet(book));
  if (shownWarnings !== (shownWarnings = warnings.join())) fill(byId("connect-warnings"), warningList(warnings));
  // Polling must not undo what is being typed.
  if (shownSites === (shownSites = book.sites.join(" "))) return;
  sitesForm.elements.sites.value = shownSites;
});

// Putting the requests into words is work for every replica, so it waits until someone looks.
new IntersectionObserver((entries, observer) => {
  if (!entries.some((entry) => entry.isIntersecting)) return;
  observer.disconnect();
  tracesForm.requestSubmit();
}).observe(byId("connect"));
