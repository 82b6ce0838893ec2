// Opening a new book.
import { call } from "./api.js";

export const listBooks = async () => (await call("GET", "/v1/books")).books;

/** A name like `wanted` that a book may have, and that none of `books` has. */
export function freeName(wanted, books) {
  const plain = wanted.replace(/\.\w{3,4}$/, "").normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const stem = plain.match(/[a-z0-9]+/g)?.join("-").slice(0, 60) ?? "book";
  const taken = new Set(books.map((book) => book.name));
  let name = stem;
  for (let number = 2; taken.has(name); number++) name = `${stem}-${number}`;
  return name;
}

/** Goes to its page. It never replaces a book. */
export async function openBook(name, body) {
  await call("PUT", `/v1/books/${encodeURIComponent(name)}`, { body, conditions: { "If-None-Match": "*" } });
  location.assign(`/books/${name}`);
}
