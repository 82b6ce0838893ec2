// Changing the budget that a campaign's bids share.
import { onSubmit } from "../../service/forms.js";
import { Refusal } from "../../service/request.js";
import { byId, el, fill } from "../../ui/dom.js";
import { money } from "../../ui/format.js";
import { book, done, sendChecked } from "../state.js";
import { openDialog } from "./dialog.js";

const [dialog, input] = [byId("campaign-dialog"), byId("field-budget")];
let [id, seen] = [null, null];

const budget = () => book.problem.campaigns?.find((campaign) => campaign.id === id)?.budget ?? null;

export function editCampaign(name) {
  id = name;
  seen = budget();
  input.value = seen ?? "";
  fill(byId("campaign-title"), "Budget of ", el("bdi", id));
  openDialog(dialog);
}

function check() {
  if (seen === (seen = budget())) return;
  const theirs = seen === null ? "removed this budget" : `set this budget to ${money(seen)}`;
  throw new Refusal(412, { detail: `Nothing was saved: someone has just ${theirs}. Save again to replace that.` });
}

onSubmit(byId("campaign-form"), async () => {
  const campaigns = [{ id, budget: input.value ? input.valueAsNumber : null }];
  await done(await sendChecked("PUT", "/bids", { bids: [], campaigns, keep_others: true }, check), dialog);
});
