// The chosen supply's forecast, and the adjustments that the plan is to have.
import { mountForecast } from "../forecast/main.js";
import { byId } from "../ui/dom.js";

let chart = null;
export let adjustments = [];

/** With no supply, the chart is put away. With no horizon, it begins where the file ends. */
export function showForecast(supply, horizon) {
  byId("forecast").hidden = !supply;
  byId("forecast-waiting").hidden = Boolean(supply);
  if (!supply) return;
  chart?.update({ supply, horizon });
  chart ??= mountForecast(byId("forecast"), { supply, horizon, onChange: (edited) => (adjustments = edited) });
}
