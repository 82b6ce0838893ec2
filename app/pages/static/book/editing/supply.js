// A newer report of the traffic in place of the book's supply.
import { supplyView } from "../../home/readings.js";
import { createUpload } from "../../home/upload.js";
import { call } from "../../service/api.js";
import { byId } from "../../ui/dom.js";
import { offer, openDialog } from "./dialog.js";
import { createProposal } from "./proposal.js";

const [dialog, days] = [byId("supply-dialog"), byId("field-span_days")];
let draft = null; // The id of a supply that was uploaded here, and that the book does not use.

function discard() {
  // If it cannot be removed, it is merely clutter.
  if (draft) call("DELETE", `/v1/supplies/${draft}`).catch(() => {});
  draft = null;
}

const propose = createProposal(byId("supply-proposal"), () => "/supply", {
  inWords: ({ bid, detail }) => ({ detail: bid ? `${bid}: ${detail}` : detail }),
  onAccepted: () => (draft = null),
});

function compare() {
  const { reading } = supply;
  offer(days, Boolean(reading && !reading.start));
  const span = days.disabled ? undefined : days.valueAsNumber;
  propose(reading && (days.disabled || span > 0) ? { kind: "stored", id: reading.id, span_days: span } : null);
}

const supply = createUpload(byId("supply"), "/v1/supplies", {
  view: supplyView,
  fixed: (file) => ({ name: file.name.slice(0, 200) }),
  onChange(reading) {
    discard();
    draft = reading?.id;
    compare();
  },
});

days.oninput = compare;
dialog.onclose = () => supply.use(null);
byId("upload-supply").onclick = () => {
  supply.use(null);
  openDialog(dialog);
};
