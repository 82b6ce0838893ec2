// From a plan to a book, or back to the book whose plan it is.
import { freeName, listBooks, openBook } from "../service/books.js";
import { onSubmit } from "../service/forms.js";
import { patiently } from "../service/patience.js";
import { byId, el, fill } from "../ui/dom.js";

export async function offerBook(job) {
  if (job.book) {
    const link = el("a", { href: `/books/${job.book}` }, job.book);
    fill(byId("outcome"), el("p.notice.plain", "This is one of the plans of the book ", link, "."));
    return;
  }
  const form = byId("book-form");
  form.elements.book.value = freeName(job.name ?? "book", await patiently(listBooks));
  form.hidden = false;
  onSubmit(form, () => openBook(form.elements.book.value, { job: job.id }));
}
