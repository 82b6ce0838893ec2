// A news page whose ads come from the example, run as a book for this site.
import { alarmsOf } from "../book/status.js";
import { call, openSession } from "../service/api.js";
import { freeName, listBooks } from "../service/books.js";
import { patiently, pause } from "../service/patience.js";
import { Refusal } from "../service/request.js";
import { byId, el, refill } from "../ui/dom.js";
import { counted, sentence, sum } from "../ui/format.js";

const NAME = "gazette";
const POLL_MS = 1000;

function creativeOf({ id }, place, size) {
  const style = `display:grid;place-content:center;height:100vh;text-align:center;text-decoration:none;color:#fff;font:16px sans-serif;background:hsl(${place * 67} 55% 32%)`;
  const html = `<a href="\${CLICK_URL}" style="${style}"><b style="font-size:26px">${sentence(id.replace("-", " "))}</b>An example ad</a>`;
  return { id: size, size, html, link: `https://example.com/?ad=${id}` };
}

/** One that is still running is used again, since each book keeps a worker busy. */
async function openDemoBook() {
  const books = await listBooks();
  const open = books.find((book) => book.name.startsWith(NAME) && book.sites.includes(location.origin) && !alarmsOf(book).length);
  if (open) return open.name;
  const [name, problem] = [freeName(NAME, books), await call("GET", "/v1/example")];
  problem.bids = problem.bids.map((bid, place) => ({
    ...bid,
    max_per_page: 1,
    creatives: ["728x90", "300x250"].map((size) => creativeOf(bid, place, size)),
  }));
  const body = { problem, counts: "events", sites: [location.origin] };
  await call("PUT", `/v1/books/${name}`, { body, conditions: { "If-None-Match": "*" } });
  return name;
}

/** A publisher's page has this script element in its markup. */
function addTag(name) {
  const section = new URLSearchParams(location.search).get("section") ?? "news";
  const script = el("script", { src: "/v1/tag.js" });
  Object.assign(script.dataset, { book: name, timeout: 5000, features: JSON.stringify({ section, geo: "US", reader: "visitor" }) });
  document.head.append(script);
}

function describe(book) {
  if (!book.job) return alarmsOf(book)[0]?.detail ?? "Making the book's first plan, which takes some seconds…";
  const total = (field, ...words) => el("b", counted(sum(book.bids, (bid) => bid[field] ?? 0), ...words));
  return ["The book has counted ", total("delivered", "impression"), ", ", total("viewable", "viewable", "viewable"), " and ", total("clicks", "click"), "."];
}

try {
  await patiently(openSession);
  const name = await patiently(openDemoBook);
  Object.assign(byId("demo-book"), { href: `/books/${name}#connect`, hidden: false });
  for (let hasTag = false; ; ) {
    const book = await patiently(() => call("GET", `/v1/books/${name}?problem=false`));
    refill(byId("demo-status"), describe(book));
    if (book.job && !hasTag) addTag(name);
    hasTag ||= Boolean(book.job);
    do await pause(POLL_MS);
    while (document.hidden);
  }
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  byId("page-error").textContent = sentence(error.message);
}
