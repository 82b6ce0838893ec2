// The horizon, which people give as a first and a last day, and the API takes as periods.
import { Refusal } from "../service/request.js";
import { byId, el, fill } from "../ui/dom.js";
import { DAY_MS } from "../ui/format.js";

const HOUR_MS = DAY_MS / 24;
const DEFAULT_DAYS = 28; // As the service suggests where flights are open.
export const DAYS_IN = { hour: 1 / 24, day: 1, week: 7 };

function offsetAt(instant, timeZone) {
  const text = new Date(instant).toLocaleString("en-US", { timeZone, timeZoneName: "longOffset" });
  const [, sign, hours, minutes] = /GMT([+-])(\d\d):(\d\d)/.exec(text) ?? ["", "+", 0, 0];
  return Number(`${sign}1`) * (Number(hours) + minutes / 60) * HOUR_MS;
}

/** The instant at which a day, given as midnight UTC, begins in a zone. */
const midnight = (day, zone) => day - offsetAt(day - offsetAt(day, zone), zone);

function isZone(name) {
  try {
    offsetAt(0, name);
    return true;
  } catch {
    return false;
  }
}

const refuse = (parameter, detail) => new Refusal(422, { detail, errors: [{ parameter, detail }] });

const todayIn = (zone) => new Date(Date.now() + offsetAt(Date.now(), zone)).toISOString().slice(0, 10);

/** `onFirstDay` is called when the user picks one. */
export function horizonFields({ start, end, step, timezone }, onFirstDay) {
  const zones = new Set(["UTC", ...Intl.supportedValuesOf("timeZone")]);
  fill(byId("zones"), [...zones].map((value) => el("option", { value })));
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  timezone.value = zones.has(own) ? own : "UTC";
  let edited = false;
  start.oninput = end.oninput = step.oninput = () => (edited = true);
  const knownZone = () => (zones.has(timezone.value) ? timezone.value : "UTC");
  // While a year is being typed, the field holds days in the first centuries.
  const firstDay = () => (edited && /^2\d{3}-/.test(start.value) ? start.value : undefined);
  start.onchange = () => firstDay() && onFirstDay();

  return {
    zone: knownZone,
    firstDay,

    suggest(flights) {
      if (edited) return;
      const today = todayIn(knownZone());
      const horizon = flights.start < today ? { start: today, periods: DEFAULT_DAYS, step: "day" } : flights;
      start.value = horizon.start;
      const days = Math.round(horizon.periods * DAYS_IN[horizon.step]);
      end.valueAsNumber = start.valueAsNumber + (days - 1) * DAY_MS;
      step.value = horizon.step;
    },

    value() {
      const [first, after, zone] = [start.valueAsNumber, end.valueAsNumber + DAY_MS, timezone.value.trim()];
      if (after <= first) throw refuse("end", "The last day comes before the first.");
      if (!isZone(zone)) throw refuse("timezone", "Choose a time zone such as America/New_York.");
      const periods =
        step.value === "hour"
          ? (midnight(after, zone) - midnight(first, zone)) / HOUR_MS
          : (after - first) / DAY_MS / DAYS_IN[step.value];
      return { start: start.value, periods: Math.ceil(periods), step: step.value, timezone: zone };
    },
  };
}
