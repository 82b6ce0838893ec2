"""A book in a few lines, and what its owner must be warned of. It parses no problem."""

import contextlib
from collections.abc import Iterator

from adalloc.books.expiry import expiry_of
from adalloc.schema.notice import reword, warning
from adalloc.store import Store
from adalloc.store.books.records import Adoption, BookRecord
from adalloc.store.failures import RefusedError
from adalloc.store.records import JobSummary
from app.books.models import BookSummary, BookWarning


def summary_of(
    store: Store, record: BookRecord, adoption: Adoption | None, present: float
) -> BookSummary:
    newest, periods = next(iter(store.book_plans.jobs(record.name)), None), record.periods
    return BookSummary(
        name=record.name,
        revision=record.revision,
        created_at=record.created_at,
        counts=record.counts,
        serve_capped_without_user=record.serve_capped_without_user,
        sites=record.sites,
        plan_every=record.plan_every,
        simulated=record.simulated,
        now=periods.isoformat(present // 1),
        job=adoption.job if adoption else None,
        planned_at=adoption.made_at if adoption else None,
        policy_end=periods.isoformat(adoption.end) if adoption else None,
        planning=JobSummary.model_validate(dict(newest)) if newest and not newest.ended else None,
        up_to_date=adoption is not None and adoption.revision == record.revision,
        warnings=list(_warnings(store, record, adoption, present)),
    )


def _warnings(
    store: Store, record: BookRecord, adoption: Adoption | None, present: float
) -> Iterator[BookWarning]:
    periods = record.periods
    if record.sites and record.counts == "decisions":
        detail = (
            "Browsers may ask this book for ads, and it bills every win, drawn or not. Let it count"
            " events instead."
        )
        yield BookWarning.of("counts", warning("wins_billed", detail, parameters=["counts"]))
    if (failed := store.book_plans.failed(record.name, adoption)) and failed.error:
        serving = "The last good plan still decides." if adoption else "Nothing can be decided."
        detail = f"The latest plan failed: {failed.error.detail.rstrip('.')}. {serving}"
        yield BookWarning.of("failed", warning("plan_failed", detail))
    length = periods.start(periods.horizon.periods) - periods.start(0)
    remedy = "Plan again." if record.supply else "Give the book a later horizon."
    if adoption is None:
        yield BookWarning.of("no_plan", warning("no_plan", "The book has no plan yet."))
        if not record.supply and present >= periods.start(0) + length:
            detail = f"Its horizon is over. {remedy}"
            yield BookWarning.of("ran_out", warning("policy_expired", detail))
        return
    if periods.at(present) < periods.at(adoption.at) > 0:
        day = periods.isoformat(adoption.at)[:10]
        detail = f"The plan starts on {day}, after the book's present, so nothing wins. Plan again."
        yield BookWarning.of("plan", warning("plan_not_begun", detail))
    if expiry := expiry_of(periods.isoformat(adoption.end), length, present):
        yield BookWarning.of(expiry.kind, reword(expiry.detail, f"{expiry.detail} {remedy}"))


def summaries(store: Store) -> list[BookSummary]:
    found, books = [], store.books
    for name in books.names():
        with contextlib.suppress(RefusedError):  # it was just deleted
            record = books.get(name)
            found.append(summary_of(store, record, books.adoption(name), books.present(record)))
    return found
