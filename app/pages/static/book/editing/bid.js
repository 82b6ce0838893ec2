// Editing, adding, pausing and removing one bid.
import { inWords } from "../../plan/words.js";
import { call } from "../../service/api.js";
import { onSubmit } from "../../service/forms.js";
import { Refusal } from "../../service/request.js";
import { byId, el, fill } from "../../ui/dom.js";
import { sentence } from "../../ui/format.js";
import { address, book, done, sendChecked, termsOf, zoneOf } from "../state.js";
import { showCreatives } from "./creatives.js";
import { offer, openDialog } from "./dialog.js";
import { flightInputs, inputAt, isTree, termInWords, termName, unshownTerms, valuesOf, withChanges } from "./terms.js";

const NEEDS_USERS = "A cap for each user needs “Mean impressions a user a day”, under Settings.";

const [dialog, form] = [byId("bid-dialog"), byId("bid-form")];
const input = (name) => form.elements.namedItem(`bid-${name}`);
const refuse = (detail, name) => new Refusal(409, { detail, errors: [{ detail, parameter: name && `bid-${name}` }] });

let base = null; // The terms that the form was filled from.
let shown = {};
let isNew = false;

function pathOf(id) {
  // A browser would resolve these, and so address the book itself.
  if (/^\.\.?$/.test(id)) throw refuse(`A bid named “${id}” can be changed only through a bid sheet.`);
  return `/bids/${encodeURIComponent(id)}`;
}

function valueOf(name) {
  const { type, checked, value, disabled } = input(name);
  if (type === "checkbox") return checked && !disabled;
  return disabled ? "" : value;
}

const typed = () => Object.fromEntries(Object.keys(shown).map((name) => [name, valueOf(name)]));

/** Offers the inputs that the others call for. */
function adapt() {
  const paid = valueOf("paid");
  const isGuaranteed = Boolean(valueOf("guarantee.impressions") || valueOf("guarantee.clicks"));
  const isRepriced = !isNew && (paid !== shown.paid || input("price").value !== shown.price);
  const offered = {
    price: paid !== "house",
    price_from: isRepriced,
    price_date: isRepriced && input("price_from").value === "date",
    viewability: paid === "vcpm",
    ctr: paid === "cpc" || Boolean(valueOf("guarantee.clicks") || valueOf("max_clicks")),
    conversion_rate: paid === "cpa",
    "guarantee.penalty_cpm": isGuaranteed,
    "guarantee.firm": isGuaranteed,
    frequency_cap: base.frequency_cap != null,
  };
  for (const [name, isOffered] of Object.entries(offered)) offer(input(name), isOffered);
  const share = input("sponsorship.share");
  share.required = paid.startsWith("sponsorship");
  share.closest("details").open ||= share.required;
}

function show(bid) {
  const standing = book.bids.find(({ id }) => id === bid.id);
  const dates = flightInputs(bid, standing, zoneOf(book));
  const unshown = unshownTerms(bid).map(([term, value]) => `${termName(term)} (${termInWords(term, value)})`);
  input("start").type = input("end").type = dates.type;
  input("end").labels[0].textContent = dates.type === "date" ? "Last day" : "Until";
  input("start").labels[0].textContent = dates.type === "date" ? "First day" : "From";
  input("targeting").placeholder = isTree(bid.targeting) ? `Stays: ${inWords(bid.targeting)}` : "All traffic";
  const values = valuesOf(bid, dates);
  input("pacing").querySelector("[value=as_set]").hidden = values.pacing !== "as_set";
  for (const [name, value] of Object.entries(values)) input(name)[typeof value === "boolean" ? "checked" : "value"] = value;
  showCreatives();
  byId("unshown-terms").textContent = unshown.length ? `These terms stay as they are: ${unshown.join("; ")}.` : "";
  for (const group of form.querySelectorAll("details")) {
    group.open = [...group.querySelectorAll("input, select")].some(({ name }) => values[name.slice(4)]);
  }
  shown = values;
  adapt();
  shown = typed(); // As the inputs hold them, since they drop what they cannot show.
}

function open(bid, title, note = "") {
  base = bid;
  byId("bid-title").replaceChildren(...title);
  byId("bid-note").textContent = note;
  offer(input("id"), isNew);
  input("id").value = input("price_date").value = "";
  input("price_from").value = "now";
  byId("remove-bid").hidden = isNew;
  fill(byId("campaign-names"), book.campaigns.map(({ id }) => el("option", { value: id })));
  const advertisers = new Set(book.bids.flatMap(({ advertiser }) => advertiser ?? []));
  fill(byId("advertiser-names"), [...advertisers].map((value) => el("option", { value })));
  show(bid);
  openDialog(dialog);
}

export function editBid(id) {
  isNew = false;
  open(termsOf(id), ["Edit ", el("bdi", id)]);
}

export function addBid(terms = {}, title = "Add a bid", note = "") {
  isNew = true;
  open(terms, [title], note);
}

function priceQuery() {
  const from = valueOf("price_date") || input("price_from").value;
  return from && from !== "date" ? `?price_from=${from}` : "";
}

const sendIfUnchanged = (method, body) =>
  sendChecked(method, pathOf(base.id) + priceQuery(), body, () => {
    const current = termsOf(base.id);
    if (!current) throw refuse("Nothing was saved: someone has removed this bid since you opened it.");
    if (JSON.stringify(current) !== JSON.stringify(base)) throw takeOver(current);
  });

/** Fills the form with someone else's terms under the user's changes, and says what they were. */
function takeOver(current) {
  const differs = (term) => JSON.stringify(base[term]) !== JSON.stringify(current[term]);
  const words = (term) => `${termName(term)} from ${termInWords(term, base[term])} to ${termInWords(term, current[term])}`;
  const theirs = Object.keys({ ...base, ...current }).filter(differs).map(words);
  const merged = withChanges(current, shown, typed());
  base = current;
  show(current);
  const saved = shown;
  show(merged);
  shown = saved;
  adapt();
  return refuse(`Nothing was saved: someone has changed this bid since you opened it (${theirs.join("; ")}). The form now holds their changes with yours on top. Check it, and try again.`);
}

/** A booking, unlike a PUT, never replaces a bid of the same id. */
async function add(bid) {
  try {
    return await call("POST", `${address}/bookings`, { body: { bid } });
  } catch (error) {
    throw error.status === 409 ? refuse(error.message, "id") : error;
  }
}

async function save() {
  const bid = { ...withChanges(base, shown, typed()), id: isNew ? input("id").value.trim() : base.id };
  try {
    return await (isNew ? add(bid) : sendIfUnchanged("PUT", bid));
  } catch (error) {
    // A fault of the whole bid, or of a hidden input, goes to the form.
    const placed = ({ pointer, detail, parameter }) => {
      const at = pointer ? input(inputAt(pointer.replace(/^\/bid\b/, ""), bid)) : null;
      if (at?.closest("details")) at.closest("details").open = true;
      const words = parameter === "impressions_per_user" ? NEEDS_USERS : detail.replace(/`(\w+)`/g, (_, term) => termName(term));
      return { detail: words, parameter: at && !at.disabled ? at.name : parameter };
    };
    error.faults &&= error.faults.map(placed);
    throw error;
  }
}

export async function pauseBid(id, paused) {
  try {
    await done(await call("PUT", address + pathOf(id), { body: { paused } }));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    await done({ refusal: sentence(error.message) });
  }
}

form.oninput = adapt;
form.addEventListener("invalid", ({ target }) => target.closest("details")?.setAttribute("open", ""), true);
byId("add-bid").onclick = () => addBid();
onSubmit(form, async (button) => {
  if (button?.id !== "remove-bid") return done(await save(), dialog);
  if (confirm(`Remove “${base.id}”? It stops at once, and owes nothing unless its flight has ended. What it has earned stays.`)) {
    await done(await sendIfUnchanged("DELETE"), dialog);
  }
});
