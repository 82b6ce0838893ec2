// Between an outlook's periods and an adjustment's dates. Times are local ones, held as if UTC.
import { DAY_MS, dateRange, wallFormat, wallTime } from "../ui/format.js";

const STEP_MS = { hour: DAY_MS / 24, day: DAY_MS, week: 7 * DAY_MS };
const CLOCK = { hour: "2-digit", minute: "2-digit" };
const MONTH_DAY = { month: "short", day: "numeric" };
const [monthDay, monthDayClock] = [MONTH_DAY, { ...MONTH_DAY, ...CLOCK }].map(wallFormat);
const fullDay = wallFormat({ weekday: "short", ...MONTH_DAY, year: "numeric" });
const fullClock = wallFormat({ ...MONTH_DAY, year: "numeric", ...CLOCK });

const isDate = (text) => text.length <= 10;
const written = (time, withClock) => new Date(time).toISOString().slice(0, withClock ? 16 : 10);

/** The periods, each with its times `from` and `to`, a `name` and a `tick`. */
export function timed(periods, step) {
  return periods.map((period, index) => {
    const from = +wallTime(period.start);
    const name = step === "hour" ? fullClock.format(from) : fullDay.format(from);
    return {
      ...period,
      from,
      to: from + STEP_MS[step],
      name: step === "week" ? `Week of ${name}` : name,
      tick: (step === "hour" && from % DAY_MS ? monthDayClock : monthDay).format(from),
      // An hour's grace, for the one that spring skips.
      followsGap: index > 0 && from - wallTime(periods[index - 1].start) > STEP_MS[step] + STEP_MS.hour,
    };
  });
}

/** An adjustment's `start` and `end` for some periods. A date as `end` includes its day. */
export function datesOf({ from }, { to }) {
  const withClock = Boolean(from % DAY_MS || to % DAY_MS);
  return { start: written(from, withClock), end: written(withClock ? to : to - DAY_MS, withClock) };
}

function localTime(text, timeZone) {
  if (isDate(text) || !/(Z|[+-]\d\d:?\d\d)$/.test(text)) return +wallTime(text);
  return +wallTime(new Date(text).toLocaleString("sv", { timeZone }).replace(" ", "T"));
}

/** An adjustment's first time and the first after it. */
function spanOf({ start, end }, zone) {
  return [start ? localTime(start, zone) : -Infinity, end ? localTime(end, zone) + isDate(end) * DAY_MS : Infinity];
}

/** The first and the last of the forecast's periods that an adjustment touches, or null. */
export function rangeOf(adjustment, periods, zone) {
  const [start, end] = spanOf(adjustment, zone);
  const touched = (period) => period.forecast !== null && period.to > start && period.from < end;
  return periods.some(touched) ? [periods.findIndex(touched), periods.findLastIndex(touched)] : null;
}

/** Its dates as inputs take them: both as days, or both as local times. */
export function forInputs(adjustment, zone) {
  const { start, end } = adjustment;
  if ([start, end].every((text) => !text || isDate(text))) return { type: "date", start, end };
  const [from, to] = spanOf(adjustment, zone).map((time) => Number.isFinite(time) && written(time, true));
  return { type: "datetime-local", start: from, end: to };
}

export function datesInWords(adjustment, zone) {
  const { type, start, end } = forInputs(adjustment, zone);
  const format = type === "date" ? fullDay : fullClock;
  if (start && end) return (type === "date" ? dateRange : fullClock.formatRange.bind(fullClock))(wallTime(start), wallTime(end));
  if (start) return `From ${format.format(wallTime(start))}`;
  return end ? `Until ${format.format(wallTime(end))}` : "All dates";
}
