// The first page's list of books, and the example in mid-flight.
import { liveTable } from "../home/live-table.js";
import { freeName, listBooks, openBook } from "../service/books.js";
import { onSubmit } from "../service/forms.js";
import { byId, el } from "../ui/dom.js";
import { moment } from "../ui/format.js";
import { alarmsOf, bookBadge } from "./status.js";

const nameCell = ({ name, simulated }) => [
  el("a", { href: `/books/${name}` }, name),
  simulated && el("small", "The example, with simulated traffic"),
];

const COLUMNS = [
  { title: "Book", kind: "name", cell: nameCell },
  { title: "Status", cell: bookBadge },
  { title: "Last planned", cell: (book) => (book.planned_at ? moment(book.planned_at) : "Not yet") },
  { title: "Warnings", kind: "prose", cell: (book) => alarmsOf(book).map(({ detail }) => el("p", detail)) },
];

/** An example that is still in mid-flight is used again, since each book keeps a worker busy. */
async function openExample() {
  const books = await listBooks();
  const open = books.find((book) => book.simulated && !alarmsOf(book).length);
  if (open) location.assign(`/books/${open.name}`);
  else await openBook(freeName("example", books), { example: true });
}

onSubmit(byId("example-book"), openExample);
const setRows = liveTable(byId("book-table"), COLUMNS, { empty: "No books yet. Open a finished plan to run it as one." });

export const refreshBooks = async () => setRows(await listBooks());
