// Numbers and times as people read them.

const numberFormat = (options) => new Intl.NumberFormat("en-US", options).format;
const decimals = (n) => numberFormat({ minimumFractionDigits: n, maximumFractionDigits: n });
const [whole, tenths, cents] = [0, 1, 2].map(decimals);
const twoFigures = numberFormat({ maximumSignificantDigits: 2 });
const withMinus = (format) => (x) => (x < -1e-9 ? "−" : "") + format(Math.abs(x));

let currencySign = "";

/** All money on the page is then in this currency. With none, it has no sign. */
export function useCurrency(currency) {
  const parts = currency ? new Intl.NumberFormat("en-US", { style: "currency", currency }).formatToParts(0) : [];
  currencySign = parts.filter(({ type }) => ["currency", "literal"].includes(type)).map(({ value }) => value).join("");
}

export const price = withMinus((x) => currencySign + (x > 1e-9 && x < 0.01 ? twoFigures(x) : cents(x)));
export const money = withMinus((x) => (x >= 100 ? currencySign + whole(x) : price(x)));
export const exactMoney = (x, places) => withMinus((size) => currencySign + decimals(places)(size))(x);
export const signedMoney = (x) => (x > 1e-9 ? "+" : "") + money(x);
export const signedCount = (x) => (x > 1e-9 ? "+" : "") + count(x);
export const count = withMinus((x) => (x >= 0.01 && x < 10 ? twoFigures(x) : whole(x)));
export const compact = withMinus(numberFormat({ notation: "compact", maximumSignificantDigits: 3 }));
export const counted = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;
export const seconds = (x) => `${x < 10 ? tenths(x) : whole(x)} s`;

export const percent = withMinus((share) => {
  if (share < 1e-9) return "0%";
  if (share < 0.00005) return "<0.01%";
  if (share < 0.01) return `${cents(share * 100)}%`;
  return `${share < 0.9995 ? tenths(share * 100) : whole(share * 100)}%`;
});

/** A chance is an estimate, so it is never given as certain. */
export const chance = (x) => (x >= 0.995 ? ">99%" : x < 0.005 ? "<1%" : `${whole(Math.floor(x * 100 + 1e-6) || 1)}%`);

export const sum = (items, of = (x) => x) => items.reduce((total, item) => total + of(item), 0);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const DAY_MS = 86_400_000;

/** A plan's local time, held as if it were UTC so that the reader's own zone cannot shift it. */
export const wallTime = (text) => new Date(text.length > 10 ? `${text.slice(0, 16)}Z` : text);
export const wallFormat = (options) =>
  new Intl.DateTimeFormat("en-US", { timeZone: "UTC", hourCycle: "h23", ...options });

const fullDates = wallFormat({ dateStyle: "medium" });
export const dateRange = (first, last) => fullDates.formatRange(first, last);

const moments = new Intl.DateTimeFormat("en-US", { dateStyle: "medium", timeStyle: "short" });
/** When something happened, in the reader's zone. */
export const moment = (text) => moments.format(new Date(text));
