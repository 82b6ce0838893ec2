// The bids that a sheet gave, with every term that was read, for the user to check.
import { inWords } from "../plan/words.js";
import { el } from "../ui/dom.js";
import { count, dateRange, price, wallTime } from "../ui/format.js";

const PRICES = { cpm: "CPM", vcpm: "vCPM", cpc: "CPC", cpa: "CPA", cost_per_day: "a day", fee: "in all" };
const RATES = { ctr: "CTR", viewability: "viewable", conversion_rate: "convert" };
const PACINGS = { steady: "evenly paced", even: "with an even daily ceiling", front_loaded: "front-loaded" };

const share = new Intl.NumberFormat("en-US", { style: "percent", maximumSignificantDigits: 4 }).format;
const day = (text) => dateRange(wallTime(text), wallTime(text));
const lines = (texts) => texts.filter(Boolean).map((text) => el("div", text));

function flightOf({ start, end, periods }) {
  if (start && end) return dateRange(wallTime(start), wallTime(end));
  if (periods) return `Periods ${periods.join(" to ")}`;
  return start ? `From ${day(start)}` : end ? `Until ${day(end)}` : "Whole plan";
}

function priceOf(bid) {
  const terms = { ...bid, ...bid.sponsorship };
  const given = (names) => Object.keys(names).filter((name) => terms[name] != null);
  const prices = given(PRICES).map((name) => `${price(terms[name])} ${PRICES[name]}`);
  return [
    prices.length ? lines(prices) : "–",
    given(RATES).map((name) => el("small", `${share(terms[name])} ${RATES[name]}`)),
  ];
}

function dealOf({ guarantee, sponsorship, house, pacing }) {
  const kind = guarantee ? (guarantee.firm ? "Firm" : "Not firm") : sponsorship ? "Sponsorship" : null;
  const notes = [
    kind,
    pacing && (PACINGS[pacing] ?? "paced"),
    guarantee?.penalty_cpm && `penalty ${price(guarantee.penalty_cpm)} CPM`,
  ];
  let promise = house ? "House ad" : "Competes on price";
  if (sponsorship) promise = `${share(sponsorship.share)} of its traffic`;
  if (guarantee) {
    const unit = guarantee.clicks == null ? "impressions" : "clicks";
    promise = `${count(guarantee[unit])} ${unit}`;
  }
  return [promise, el("small", notes.filter(Boolean).join(", "))];
}

function limitsOf(bid) {
  const limit = (name, words) => bid[name] != null && words(bid[name]);
  return lines([
    limit("budget", (x) => `Budget ${price(x)}`),
    limit("daily_budget", (x) => `Budget ${price(x)} a day`),
    limit("max_impressions", (x) => `${count(x)} impressions`),
    limit("max_clicks", (x) => `${count(x)} clicks`),
    limit("daily_impressions", (x) => `${count(x)} impressions a day`),
    limit("frequency_cap", (x) => `${count(x)} a user per period`),
    ...(bid.frequency_caps ?? []).map(({ impressions, per }) => `${count(impressions)} a user per ${per}`),
  ]);
}

const targetingOf = ({ targeting }) => (typeof targeting === "string" ? targeting : inWords(targeting));

export const DEAL_COLUMNS = [
  { title: "Bid", kind: "name", cell: (bid) => [el("bdi", bid.id), el("small", flightOf(bid))] },
  { title: "Price", kind: "number", cell: priceOf },
  { title: "Deal", kind: "terms", cell: dealOf },
  { title: "Limits", kind: "terms", cell: limitsOf },
  { title: "Targeting", kind: "prose", cell: targetingOf },
];
