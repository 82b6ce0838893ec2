// A book's times, in its own zone. The service writes them in that zone already.
import { DAY_MS, wallFormat, wallTime } from "../ui/format.js";

const DAY = { month: "short", day: "numeric" };
const [days, clocks] = [DAY, { ...DAY, hour: "2-digit", minute: "2-digit" }].map(wallFormat);

export const localMoment = (text) => clocks.format(wallTime(text));

/** An end, which is the first moment after something: its last day, if it ends at midnight. */
export function lastMomentBefore(end) {
  const time = wallTime(end);
  return time % DAY_MS ? clocks.format(time) : days.format(time - DAY_MS);
}

export function flightInWords({ start, end }) {
  if (!start) return "";
  const first = (wallTime(start) % DAY_MS ? clocks : days).format(wallTime(start));
  return end ? [...new Set([first, lastMomentBefore(end)])].join(" – ") : `From ${first}`;
}
