// How the book counts and plans, and removing it.
import { onSubmit } from "../../service/forms.js";
import { byId, el } from "../../ui/dom.js";
import { seconds } from "../../ui/format.js";
import { address, book, done, send, watch } from "../state.js";

const form = byId("settings-form");
const { counts, currency, serve_capped_without_user: servesCapped, plan_every: every, mean_impressions_per_user_per_day: perUser } = form.elements;
let shown;

const perUserOf = ({ problem }) => String(problem.supply.mean_impressions_per_user_per_day ?? "");

watch((book) => {
  const interval = String(book.plan_every ?? "");
  // Polling must not undo a choice that is not saved yet.
  if (shown === (shown = `${book.counts} ${interval} ${perUserOf(book)} ${book.currency} ${book.serve_capped_without_user}`)) return;
  if (![...every.options].some(({ value }) => value === interval)) {
    every.append(el("option", { value: interval }, `Every ${seconds(book.plan_every)}`));
  }
  [counts.value, every.value, perUser.value] = [book.counts, interval, perUserOf(book)];
  currency.value = book.currency ?? "";
  servesCapped.checked = book.serve_capped_without_user;
});

for (const part of ["decisions", "policy"]) byId(`${part}-address`).textContent = `${location.origin}${address}/${part}`;

async function save() {
  const settings = { counts: counts.value, plan_every: every.value ? Number(every.value) : null, [servesCapped.name]: servesCapped.checked };
  const edits = [await send("PUT", "", { ...settings, currency: currency.value.toUpperCase() || null })];
  if (perUser.value !== perUserOf(book)) {
    const supply = { ...book.problem.supply, [perUser.name]: perUser.value ? perUser.valueAsNumber : null };
    edits.push(await send("PUT", "/supply", supply, edits[0].revision));
  }
  await done({ ...edits.at(-1), summary: edits.flatMap((edit) => edit.summary) });
}

onSubmit(form, async (button) => {
  if (button?.id !== "delete-book") {
    await save();
  } else if (confirm(`Delete “${book.name}”, with its counts and its plans? Ad servers that use it get no more decisions.`)) {
    await send("DELETE", "");
    location.assign("/");
  }
});
