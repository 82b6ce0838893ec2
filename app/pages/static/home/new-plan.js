// From two files to a job.
import { call } from "../service/api.js";
import { clearFaults, onSubmit, showFaults } from "../service/forms.js";
import { byId, el, fill } from "../ui/dom.js";
import { counted, moment } from "../ui/format.js";
import { adjustments, showForecast } from "./forecast.js";
import { horizonFields } from "./horizon.js";
import { sheetView, supplyView } from "./readings.js";
import { trafficFields } from "./traffic.js";
import { createUpload } from "./upload.js";

const LONGEST_QUERY = 7000; // Proxies commonly refuse an address of more than 8 KB.

const form = byId("start-form");
const fields = form.elements;
const stored = byId("field-stored");
const switches = [byId("field-firm_guarantees"), byId("field-even_pacing")];
const horizon = horizonFields(fields, () => sheet.read());
const traffic = trafficFields(fields);
let draft = null; // The id of a supply that was uploaded here, and that no job uses yet.

const supply = createUpload(byId("supply"), "/v1/supplies", {
  view: supplyView,
  fixed: (file) => ({ name: file.name.slice(0, 200) }),
  onChange(reading, uploaded) {
    if (uploaded) stored.value = "";
    if (uploaded && reading) {
      // Each reading is stored anew. If the old one cannot be removed, it is merely clutter.
      if (draft) call("DELETE", `/v1/supplies/${draft}`).catch(() => {});
      draft = reading.id;
    }
    if (reading) sheet.read(); // Its targeting and the suggested dates depend on the supply.
    update();
  },
});

const sheet = createUpload(byId("sheet"), "/v1/bids/read", {
  view: sheetView,
  fixed: () => ({
    supply: supply.reading?.id,
    timezone: horizon.zone(),
    start: horizon.firstDay(),
    book: undefined,
    ...Object.fromEntries(switches.map(({ name, checked }) => [name, checked])),
  }),
  onChange(reading) {
    if (reading) horizon.suggest(reading.horizon);
    if (reading?.currency) fields.currency.value = reading.currency;
    update();
  },
});

for (const input of switches) input.onchange = sheet.read;

function update() {
  const ready = Boolean(supply.reading && sheet.reading);
  byId("start-waiting").hidden = ready;
  byId("start-fields").hidden = byId("start-button").hidden = !ready;
  if (ready) traffic.fit(supply.reading, sheet.reading.bids);
  byId("template").hidden = !supply.reading;
  const query = new URLSearchParams({ timezone: horizon.zone() });
  if (supply.reading) byId("template-link").href = `/v1/supplies/${supply.reading.id}/template.csv?${query}`;
  updateForecast();
}

function updateForecast() {
  const span = supply.reading?.start ? undefined : fields.span_days.valueAsNumber;
  const hasDates = supply.reading && (supply.reading.start || span > 0);
  let dates;
  try {
    if (sheet.reading && fields.start.value && fields.end.value) dates = horizon.value();
  } catch {
    return; // Dates that are still being typed. Starting the plan says what is wrong with them.
  }
  showForecast(hasDates ? { id: supply.reading.id, span_days: span } : null, dates);
}

function jobQuery(name, warnings) {
  const query = new URLSearchParams({ name: [...name].slice(0, 200).join("") });
  const fits = (warning) => `${query}&${new URLSearchParams({ warning })}`.length < LONGEST_QUERY;
  let omitted = 0;
  for (const warning of warnings) {
    if (fits(warning)) query.append("warning", warning);
    else omitted++;
  }
  if (omitted) query.append("warning", `Reading the bid sheet gave ${counted(omitted, "more warning")}.`);
  return query;
}

/** `warnings` are shown with the plan's own. */
export async function startJob(problem, name, warnings = []) {
  const job = await call("POST", `/v1/jobs?${jobQuery(name, warnings)}`, { body: problem });
  draft = null;
  location.assign(`/jobs/${job.id}`);
}

/** Shows the faults of bids beside the sheet, by row, and returns the others. */
function placeBidFaults(faults) {
  const inSheet = faults.filter(({ pointer }) => /^\/(bids|campaigns)\b/.test(pointer));
  const byRow = inSheet.map(({ pointer, bid, detail }) => {
    const row = sheet.reading?.rows[/^\/bids\/(\d+)/.exec(pointer)?.[1]];
    return { detail: row ? `Row ${row} (${bid}): ${detail}` : detail };
  });
  if (!byRow.length) return faults;
  showFaults(byId("sheet"), byRow);
  byId("sheet").scrollIntoView();
  const pointUp = { detail: "Some bids cannot be planned; see the bid sheet above." };
  return [pointUp, ...faults.filter((fault) => !inSheet.includes(fault))];
}

async function start() {
  await supply.settled();
  await sheet.settled();
  if (!supply.reading || !sheet.reading) return;
  clearFaults(byId("sheet"));
  const problem = {
    horizon: horizon.value(),
    ...traffic.value(supply.reading.id),
    adjustments,
    bids: sheet.reading.bids,
    campaigns: sheet.reading.campaigns,
    currency: fields.currency.value.toUpperCase() || undefined,
    options: { time_limit: fields.time_limit.valueAsNumber },
  };
  try {
    // Posting makes only the quick checks. The rest would fail the job, far from these fields.
    await call("POST", "/v1/problems/validate", { body: problem });
    await startJob(problem, sheet.fileName, sheet.warnings);
  } catch (error) {
    error.faults &&= placeBidFaults(error.faults);
    throw error;
  }
}

export function offerNewPlan() {
  onSubmit(form, start);
  form.onchange = updateForecast;
}

export function offerStored(supplies) {
  const option = ({ id, name, created_at: at }) => el("option", { value: id }, `${name ?? id} · ${moment(at)}`);
  fill(stored, el("option", { value: "" }, "Choose…"), supplies.map(option));
  byId("stored-choice").hidden = !supplies.length;
  stored.onchange = () => supply.use(supplies.find(({ id }) => id === stored.value) ?? null);
}
