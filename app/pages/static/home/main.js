// The first page: start a plan, and see the books, the jobs and the published policies.
import { refreshBooks } from "../book/list.js";
import { call, openSession } from "../service/api.js";
import { onSubmit } from "../service/forms.js";
import { patiently, pause } from "../service/patience.js";
import { isActive } from "../service/status.js";
import { byId } from "../ui/dom.js";
import { refreshJobs } from "./jobs.js";
import { offerNewPlan, offerStored, startJob } from "./new-plan.js";
import { refreshPolicies } from "./policies.js";

onSubmit(byId("example-form"), async () => startJob(await call("GET", "/v1/example"), "The example"));
offerNewPlan();

try {
  await patiently(openSession);
  const { supplies } = await patiently(() => call("GET", "/v1/supplies"));
  offerStored(supplies);
  for (;;) {
    const [jobs] = await patiently(() => Promise.all([refreshJobs(supplies), refreshPolicies(), refreshBooks()]));
    do await pause(jobs.some(isActive) ? 1500 : 10_000);
    while (document.hidden);
  }
} catch (error) {
  byId("page-error").textContent = error.message;
  throw error;
}
