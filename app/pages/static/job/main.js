// The job page: follows a job until it ends, then shows its plan.
import { showChannels } from "../plan/channels.js";
import { showDownloads } from "../plan/downloads.js";
import { planFacts, showPlan } from "../plan/view.js";
import { call, openSession } from "../service/api.js";
import { onSubmit } from "../service/forms.js";
import { patiently, pause } from "../service/patience.js";
import { Refusal } from "../service/request.js";
import { isActive, statusBadge } from "../service/status.js";
import { byId, el, fill } from "../ui/dom.js";
import { counted, moment, sentence } from "../ui/format.js";
import { offerBook } from "./book.js";
import { offerPublishing } from "./publish.js";
import { offerQuotes } from "./quote.js";
import { showSearch } from "./search.js";

const address = `/v1${location.pathname}`;
const read = (path) => patiently(() => call("GET", address + path));

function showOutcome(tone, heading, text) {
  const back = el("a", { href: "/" }, "Back to plans");
  fill(byId("outcome"), el(`div.notice.${tone}`, el("h2", heading), text, back));
}

function showState(job) {
  const badge = statusBadge(job);
  if (byId("status").textContent !== badge.textContent) fill(byId("status"), badge);
  document.title = `${badge.textContent} · adalloc`;
  byId("facts").textContent = `${counted(job.bids, "bid")} · started ${moment(job.created_at)}`;
  byId("cancel").hidden = !isActive(job) || job.cancel_requested;
  byId("delete").hidden = isActive(job);
  showSearch(job);
}

async function showResult(job) {
  const plan = await read("/plan");
  byId("plan").hidden = false;
  showPlan(plan);
  document.title = `${byId("title").textContent} · adalloc`;
  byId("facts").textContent = `${planFacts(plan)} · ${moment(job.finished_at)}`;
  offerQuotes(address);
  await Promise.all([
    showDownloads((file) => `${address}/${file.replace(".json", "")}`),
    offerPublishing(job.id),
    offerBook(job),
    read("/channels").then(({ channels }) => showChannels(channels, plan)),
  ]);
}

async function follow() {
  let job = await read("");
  showState(job);
  while (isActive(job)) {
    await pause(100);
    job = await read("?wait=0.5");
    showState(job);
  }
  if (job.has_result) {
    await showResult(job);
  } else if (job.error) {
    const faults = new Refusal(0, job.error).faults;
    const line = ({ bid, detail }) => el("p", bid != null && [el("b", bid), ": "], sentence(detail));
    showOutcome("bad", "No plan could be made", faults.map(line));
  } else {
    showOutcome("warn", "Cancelled", el("p", "The job was cancelled before it had found a plan."));
  }
}

onSubmit(byId("job-actions"), async (button) => {
  if (button.id === "cancel") {
    await call("POST", `${address}/cancel`);
  } else if (confirm("Delete this job and its plan? Published policies stay.")) {
    await call("DELETE", address);
    location.assign("/");
  }
});

try {
  await patiently(openSession);
  await follow();
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  for (const id of ["status", "facts", "job-actions", "book-form", "search", "plan"]) byId(id).hidden = true;
  if (error.status === 404) {
    showOutcome("warn", "There is no such job", el("p", "It may have been deleted, or have expired."));
  } else {
    showOutcome("bad", "The job cannot be shown", el("p", sentence(error.message)));
  }
}
