"""Queues the plans that books are due, and keeps what they store within bounds."""

import contextlib

from adalloc.store import Store
from adalloc.store.books.ledger import FIELDS_AT_ONCE
from adalloc.store.failures import RefusedError
from worker.logs import log


def tend_books(store: Store) -> None:
    """Any number of workers may do this at once."""
    for name in store.books.names():
        with contextlib.suppress(RefusedError):  # the book was just deleted
            store.book_plans.prune(name)
            store.upkeep.migrate(name)
            store.upkeep.file_counts(name, least=FIELDS_AT_ONCE)
            if job := store.book_plans.queue_if_due(name):
                log("plan queued", book=name, job_id=job.id)
            if store.upkeep.inbox_is_full(name):
                store.upkeep.sort_inbox(name, store.books.present(store.books.get(name)))


def tidy_after_plan(store: Store, name: str) -> None:
    store.book_plans.prune(name)
    if adoption := store.books.adoption(name):
        store.upkeep.sort_inbox(name, adoption.at)
    store.upkeep.file_counts(name)
    if adoption:
        store.upkeep.merge_old_days(name, adoption.at)
