// The dispatch rule of docs/dispatch.md, with no dependencies. Written to be read and ported.

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/;

// Not what trim() removes, which takes U+FEFF and leaves U+0085.
const TRIMMED = /[^\p{White_Space}\x1c-\x1f](.*[^\p{White_Space}\x1c-\x1f])?/su;

function spell(value) {
  if (typeof value !== "number") return String(value).match(TRIMMED)?.[0] ?? "";
  if (Number.isInteger(value)) return String(BigInt(value));
  return Math.abs(value) < 1e-4 ? value.toExponential().replace(/e-(\d)$/, "e-0$1") : String(value);
}

// Letter by letter, going through upper case is Unicode's case folding, but for the dotless i.
const foldLetter = (letter) => letter.toLowerCase().toUpperCase().toLowerCase();
export const fold = (value) => spell(value).replace(/[A-Z]|[^\0-\x7fı]/gu, foldLetter);

/** JSON.parse, but whole numbers that it would round, such as long ids, are kept as text. */
export function parse(json) {
  const rounded = (token) => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
  return JSON.parse(json.replace(tokens, (token) => (rounded(token) ? `"${token}"` : token)));
}

function matches(node, features) {
  if (node == null) return true;
  if ("feature" in node) {
    const values = features.get(fold(node.feature)) ?? [];
    if (node.in) return node.in.some((value) => values.includes(fold(value)));
    const { gte = -Infinity, gt = -Infinity, lte = Infinity, lt = Infinity } = node;
    const numbers = values.filter((value) => DECIMAL.test(value)).map(Number);
    return numbers.some((number) => number >= gte && number > gt && number <= lte && number < lt);
  }
  if ("not" in node) return !matches(node.not, features);
  if ("all" in node) return node.all.every((child) => matches(child, features));
  return node.any.some((child) => matches(child, features));
}

function folded(features) {
  const found = new Map();
  for (const [name, held] of Object.entries(features)) {
    const values = [held].flat().filter((value) => value != null).map(fold).filter(Boolean);
    found.set(fold(name), [...(found.get(fold(name)) ?? []), ...values]);
  }
  return found;
}

const WINDOWS = ["hour", "day", "week", "flight"];

// One count stands for every window. Else a window holds at least what any shorter one does.
function countIn(seen, window) {
  if (typeof seen === "number") return seen;
  return Math.max(...WINDOWS.slice(0, WINDOWS.indexOf(window) + 1).map((each) => seen[each] ?? 0));
}

function instant(given) {
  const short = /(:\d\d(?:\.\d+)?[+-]\d\d)(\d\d)?$/; // +0200 and +02
  const inFull = (_, upToHours, minutes = "00") => `${upToHours}:${minutes}`;
  const time = typeof given === "string" ? spell(given).replace(short, inFull) : given;
  // JavaScript would read a time with no offset in this machine's zone, not the policy's.
  const naive = typeof time === "string" && !/(Z|[+-]\d\d:\d\d)$/.test(time);
  const milliseconds = naive ? NaN : new Date(time).getTime();
  if (Number.isNaN(milliseconds)) throw new Error(`expected a time with an offset, not ${time}`);
  return milliseconds;
}

const UNBEATEN = 1e15; // A policy gives this cpm to a line that yields to no price.
const PRIORITY_FLOOR = 1000; // Its decision has this one, which can be passed to an exchange.

/**
 * Returns decide({features, time, exclude, seen, market_cpm}), which gives {bid, channel, reason},
 * and `cpm` where the policy says what the winner is worth.
 */
export function dispatcher(policy, random = Math.random) {
  if (![1, 2].includes(policy.format ?? 1)) throw new Error(`unknown format ${policy.format}`);
  const starts = policy.period_starts.map(instant);
  const end = instant(policy.end);
  const clock = new Intl.DateTimeFormat("en-US", {
    timeZone: policy.timezone,
    hour: "numeric",
    hourCycle: "h23",
    weekday: "short",
  });
  const hours = ((starts[1] ?? end) - starts[0]) / 3_600_000;
  const step = hours < 12 ? "hour" : hours < 48 ? "day" : "week";
  const caps = new Map();
  for (const { bid, frequency_cap: impressions, frequency_caps: others } of policy.lines) {
    const own = impressions == null ? [] : [{ impressions, per: step }];
    caps.set(bid, [...(caps.get(bid) ?? []), ...own, ...(others ?? [])]);
  }

  return function decide(impression) {
    const now = instant(impression.time ?? Date.now());
    const features = folded(impression.features ?? {});
    for (const name of policy.derived_features ?? []) {
      const { value } = clock.formatToParts(now).find((part) => part.type === name);
      features.set(name, [fold(name === "hour" ? Number(value) : value)]);
    }
    const excluded = new Set(impression.exclude ?? []);
    for (const [bid, seen] of Object.entries(impression.seen ?? {})) {
      if (caps.get(bid)?.some((cap) => countIn(seen, cap.per) >= cap.impressions)) excluded.add(bid);
    }

    const channel = policy.channels.find(({ targeting }) => matches(targeting, features));
    const answer = (bid, reason, cpm) => {
      return { bid, channel: channel?.id ?? null, reason, ...(cpm != null && { cpm: cpm >= UNBEATEN ? PRIORITY_FLOOR : cpm }) };
    };
    if (now >= end) return answer(null, "after_horizon");
    if (now < starts[0]) return answer(null, "before_horizon");
    if (!channel) return answer(null, "no_winner");

    const period = channel.periods[starts.findLastIndex((start) => start <= now)];
    const market = impression.market_cpm ?? period.market_cpm ?? 0;
    const beatsMarket = (cpm) => cpm == null || market === 0 || cpm > market;
    const draw = random();
    let total = 0;
    const waterfall = period.waterfalls.find(({ fraction }) => draw < (total += fraction));
    let passedOver = false;
    for (const [place, index] of (waterfall?.lines ?? []).entries()) {
      const { bid, targeting, cpm: worth } = policy.lines[index];
      const rate = waterfall.rates?.[place] ?? 1;
      const cpm = waterfall.cpms?.[place] ?? worth;
      if (!matches(targeting, features) || !beatsMarket(cpm)) continue;
      if (excluded.has(bid)) passedOver = true;
      else if (rate >= 1 || random() < rate) return answer(bid, "waterfall", cpm);
    }
    for (const [place, index] of (passedOver ? (period.spare ?? []) : []).entries()) {
      const { bid, targeting, cpm: worth } = policy.lines[index];
      const cpm = period.spare_cpms?.[place] ?? worth;
      if (!excluded.has(bid) && matches(targeting, features) && beatsMarket(cpm)) {
        return answer(bid, "spare", cpm);
      }
    }
    return answer(null, "no_winner");
  };
}
