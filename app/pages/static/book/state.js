// The book as it was last read, and the one way in which the page changes it.
import { call } from "../service/api.js";

export const address = `/v1${location.pathname}`;
export let book = null;

const [watchers, listeners] = [[], []];
let [asked, taken] = [0, 0];

/** Calls `show(book)` after each reading. */
export const watch = (show) => watchers.push(show);

/** Calls `tell` with the `summary` and `warnings` of each thing done on this page, or its `refusal`. */
export const onDone = (tell) => listeners.push(tell);

export const termsOf = (id) => book.problem.bids?.find((bid) => bid.id === id);
export const zoneOf = ({ problem }) => problem.horizon.timezone ?? "UTC";

/** The problem can be large, so it is fetched only when it has changed. */
export async function refresh() {
  const turn = ++asked;
  let fresh = book && (await call("GET", `${address}?problem=false`));
  const isSame = fresh && fresh.revision === book.revision && fresh.created_at === book.created_at;
  fresh = isSame ? { ...fresh, problem: book.problem } : await call("GET", address);
  if (turn < taken) return;
  [taken, book] = [turn, fresh];
  for (const show of watchers) show(book);
}

/** Says what was done. It stays done if the book cannot be read just now, which polling reports. */
export async function done(news, dialog) {
  await refresh().catch((error) => error.faults || Promise.reject(error));
  dialog?.close(); // Not sooner, or the next edit could start from the old terms.
  for (const tell of listeners) tell(news);
}

export const isStale = (error) => error.status === 412;

/** An edit of the `revision` that the user saw. If someone else came first, it is refused. */
export async function send(method, path, body, revision = book.revision) {
  try {
    return await call(method, address + path, { body, conditions: { "If-Match": `"${revision}"` } });
  } catch (error) {
    if (isStale(error)) await refresh();
    throw error;
  }
}

/** An edit of one part, which edits of other parts do not stop. `check` throws if this one has changed. */
export async function sendChecked(method, path, body, check) {
  for (;;) {
    check();
    try {
      return await send(method, path, body);
    } catch (error) {
      if (!isStale(error)) throw error;
    }
  }
}

export const preview = (path, body) => call("PUT", `${address}${path}${path.includes("?") ? "&" : "?"}preview=true`, { body });
