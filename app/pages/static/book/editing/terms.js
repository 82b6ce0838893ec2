// Between a bid's terms and its form. Only what the user changed is written, so the rest is kept.
import { forInputs } from "../../forecast/dates.js";
import { inWords } from "../../plan/words.js";
import { count } from "../../ui/format.js";

const PRICES = ["sponsorship.cost_per_day", "sponsorship.fee", "cpm", "vcpm", "cpc", "cpa"];
const SPANS = ["hour", "day", "week", "flight"];
const UNSHOWN_PACING = "as_set";

const get = (bid, path) => path.split(".").reduce((holder, key) => holder?.[key], bid) ?? undefined;

/** Undefined removes a term, and with it whatever is left empty. */
function set(holder, path, value) {
  const [key, ...rest] = path.split(".");
  if (rest.length) {
    const inner = holder[key] ?? {};
    set(inner, rest.join("."), value);
    value = Object.keys(inner).length ? inner : undefined;
  }
  if (value !== undefined) holder[key] = value;
  else delete holder[key];
}

const tidy = (x) => Number(x.toPrecision(12)); // 0.07 * 100 is not 7.
const numberIn = (text) => (text === "" ? undefined : Number(text));

/** A part `read`s the values of its inputs from a bid, by their names, and `write`s them back. */
const single = (show, take) => (path) => ({
  read: (bid) => ({ [path]: show(get(bid, path)) }),
  write: (bid, values) => set(bid, path, take(values[path])),
});
const text = single((value) => value ?? "", (typed) => typed.trim() || undefined);
const number = single((value) => String(value ?? ""), numberIn);
const flag = single(Boolean, (checked) => checked || undefined);
const share = single((value) => (value === undefined ? "" : String(tidy(value * 100))), (typed) => (typed === "" ? undefined : tidy(typed / 100)));
const labels = single((value) => value?.join(", ") ?? "", (typed) => typed.match(/[^,\s](?:[^,]*[^,\s])?/g) ?? undefined);
const list = single((value) => (value?.length ? JSON.stringify(value) : ""), (held) => (held ? JSON.parse(held) : undefined));

const pricing = {
  read(bid) {
    const paid = PRICES.find((path) => get(bid, path)) ?? PRICES.find((path) => get(bid, path) === 0) ?? "cpm";
    return bid.house ? { paid: "house", price: "" } : { paid, price: String(get(bid, paid) ?? "") };
  },
  write(bid, { paid, price }) {
    for (const path of [...PRICES, "house"]) set(bid, path, undefined);
    set(bid, paid, paid === "house" || numberIn(price));
  },
};

const frequencyCap = (per) => ({
  read: (bid) => ({ [`per_${per}`]: String(bid.frequency_caps?.find((cap) => cap.per === per)?.impressions ?? "") }),
  write(bid, values) {
    const [caps, impressions] = [bid.frequency_caps ?? [], numberIn(values[`per_${per}`])];
    const place = caps.findIndex((cap) => cap.per === per);
    bid.frequency_caps = caps.toSpliced(place < 0 ? caps.length : place, 1, ...(impressions === undefined ? [] : [{ impressions, per }]));
  },
});

const firstBonus = {
  read: (bid) => ({ ...number("bonuses.0.impressions").read(bid), ...number("bonuses.0.payment").read(bid) }),
  write(bid, values) {
    const [impressions, payment] = ["impressions", "payment"].map((name) => numberIn(values[`bonuses.0.${name}`]));
    const tier = (impressions ?? payment) === undefined ? [] : [{ impressions, payment }];
    bid.bonuses = [...tier, ...(bid.bonuses ?? []).slice(1)];
  },
};

const pacingOf = ({ pacing }) => (typeof pacing === "string" ? pacing.trim().toLowerCase() : pacing ? UNSHOWN_PACING : "");
const pacing = {
  read: (bid) => ({ pacing: pacingOf(bid) }),
  write: (bid, values) => values.pacing === UNSHOWN_PACING || set(bid, "pacing", values.pacing || undefined),
};

export const isTree = (targeting) => Boolean(targeting) && typeof targeting !== "string";
const targeting = { ...text("targeting"), read: (bid) => ({ targeting: isTree(bid.targeting) ? "" : (bid.targeting ?? "") }) };

/** A flight in `periods` is shown as the dates that they stand for, which `standing` has. */
export function flightInputs(bid, standing, zone) {
  const dates = forInputs(bid.periods ? standing : bid, zone);
  const [start, end] = [dates.start || "", dates.end || ""];
  if (!bid.periods || ![start, end].every((time) => time.endsWith("T00:00"))) return { ...dates, start, end };
  return { type: "date", start: start.slice(0, 10), end: new Date(Date.parse(`${end}Z`) - 1).toISOString().slice(0, 10) };
}

const flight = {
  read: (_, { start, end }) => ({ start, end }),
  write(bid, values) {
    delete bid.periods;
    for (const name of ["start", "end"]) set(bid, name, values[name] || undefined);
  },
};

const PARTS = [
  ...["campaign", "advertiser", "external_id"].map(text),
  targeting,
  pricing,
  flight,
  pacing,
  ...["viewability", "ctr", "conversion_rate", "sponsorship.share"].map(share),
  ...["guarantee.impressions", "guarantee.clicks", "guarantee.penalty_cpm"].map(number),
  flag("guarantee.firm"),
  firstBonus,
  ...["budget", "max_impressions", "max_clicks", "daily_budget", "daily_impressions", "frequency_cap"].map(number),
  ...SPANS.map(frequencyCap),
  number("max_per_page"),
  labels("exclusions"),
  flag("roadblock"),
  list("creatives"),
];

/** `dates` are the bid's `flightInputs`. */
export const valuesOf = (bid, dates) => Object.assign({}, ...PARTS.map((part) => part.read(bid, dates)));

/** A copy of `bid` with the parts in which `values` differ from `shown`. */
export function withChanges(bid, shown, values) {
  const changed = structuredClone(bid);
  for (const part of PARTS) {
    if (Object.keys(part.read(bid, {})).some((name) => values[name] !== shown[name])) part.write(changed, values);
  }
  if ((changed.guarantee?.impressions ?? changed.guarantee?.clicks) == null) delete changed.guarantee;
  return changed;
}

/** The input that a fault's pointer into `bid` is about. */
export function inputAt(pointer, bid) {
  const path = pointer.split("/").filter(Boolean);
  if (path[0] === "frequency_caps") return `per_${bid.frequency_caps?.[path[1]]?.per}`;
  if (PRICES.includes(path.join("."))) return "price";
  if (["targeting", "exclusions", "creatives"].includes(path[0])) return path[0];
  return path.join(".");
}

export function termInWords(term, value) {
  if (value == null || value === false || value === "" || value.length === 0) return "none";
  if (term === "targeting" && isTree(value)) return inWords(value);
  if (value === true) return "yes";
  if (typeof value === "number") return Number.isInteger(value) ? count(value) : String(tidy(value));
  if (typeof value === "string") return value;
  if (Array.isArray(value)) return value.map((item) => termInWords("", item)).join(typeof value[0] === "object" ? "; " : ", ");
  return Object.entries(value).map(([name, inner]) => `${termName(name)} ${termInWords(name, inner)}`).join(", ");
}

export const termName = (term) => term.replaceAll("_", " ").replace(/\b(v?cpm|cpc|cpa|ctr)\b/g, (word) => word.toUpperCase());

/** The terms that the form has no input for, as `[term, value]`. */
export function unshownTerms(bid) {
  const caps = bid.frequency_caps ?? [];
  const known = new Set(["id", "periods", "house", "bonuses", "frequency_caps", ...PRICES, ...Object.keys(valuesOf(bid, {}))].map((path) => path.split(".")[0]));
  return [
    ...Object.entries(bid).filter(([term]) => !known.has(term)),
    ["pacing", pacingOf(bid) === UNSHOWN_PACING && bid.pacing],
    ["further bonuses", bid.bonuses?.slice(1)],
    ["further frequency caps", caps.filter((cap) => cap !== caps.find(({ per }) => per === cap.per))],
  ].filter(([, value]) => value && value.length !== 0);
}
