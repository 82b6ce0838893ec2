// The list of jobs, newest first.
import { call } from "../service/api.js";
import { patiently } from "../service/patience.js";
import { isActive, statusBadge } from "../service/status.js";
import { byId, el } from "../ui/dom.js";
import { count, DAY_MS, dateRange, moment, money, percent, wallTime } from "../ui/format.js";
import { DAYS_IN } from "./horizon.js";
import { liveTable } from "./live-table.js";

const MOST_LISTED = 1000;

function figure(job, name, format) {
  const value = job[name] ?? (isActive(job) ? job.progress?.[name] : null);
  return value == null ? "–" : format(value);
}

function datesOf({ start, periods, step = "day" }) {
  const first = wallTime(start);
  // To the middle of the last period, or of its last day: a change of the clocks cannot move that.
  const days = periods * DAYS_IN[step] - (step === "hour" ? Math.min(1.5, periods / 2) / 24 : 0.5);
  return dateRange(first, new Date(first.getTime() + days * DAY_MS));
}

function nameCell(job) {
  const name = job.name ?? (job.book && `Book ${job.book}`);
  const [title = job.id, ...rest] = [name, job.horizon && datesOf(job.horizon), job.file].filter(Boolean);
  return [
    el("a", { href: `/jobs/${job.id}` }, el("bdi", title)),
    el("small", rest.map((text, index) => [index > 0 && " · ", el("bdi", text)])),
  ];
}

const setRows = liveTable(
  byId("job-table"),
  [
    { title: "Plan", kind: "name", cell: nameCell },
    { title: "Started", cell: (job) => moment(job.created_at) },
    { title: "Status", cell: statusBadge },
    { title: "Bids", kind: "number", cell: (job) => count(job.bids) },
    { title: "Earnings", kind: "number", cell: (job) => figure(job, "value", money) },
    { title: "Gap to the best", kind: "number", cell: (job) => figure(job, "gap", percent) },
  ],
  { empty: "No jobs yet. Run the example to see what a plan looks like." },
);
let limit = 10;

export async function refreshJobs(supplies) {
  const { jobs, total } = await call("GET", `/v1/jobs?limit=${limit}`);
  const files = new Map(supplies.map((supply) => [supply.id, supply.name]));
  setRows(jobs.map((job) => ({ ...job, file: job.supply_name ?? files.get(job.supply) })));
  byId("older-jobs").hidden = limit >= Math.min(total, MOST_LISTED);
  byId("older-jobs").onclick = () => {
    limit = Math.min(limit * 4, MOST_LISTED);
    patiently(() => refreshJobs(supplies));
  };
  return jobs;
}
