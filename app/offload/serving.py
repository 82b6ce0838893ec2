"""The slow work behind decisions, which would stall them in the API's own process.

Both sides are one program, so they pass each other pickles.
"""

import gzip
import pickle

from adalloc.books.delivery import count_paid_events
from adalloc.schema import Policy
from adalloc.serving.opening import open_policy
from adalloc.serving.pages.server import PageServer
from adalloc.serving.polling import write_polled_policy
from adalloc.serving.server import Server
from adalloc.store.records import Document
from app.front.catalogue import Catalogue
from app.settings import Settings


class ServingTasks:
    def __init__(self, settings: Settings) -> None:
        self._store = settings.open_store()

    def open_server(self, payload: bytes, is_book: bool) -> bytes:
        policy = _unpack(payload)
        return pickle.dumps(PageServer(policy, "decisions") if is_book else Server.open(policy))

    def catalogue(self, name: str) -> bytes:
        book = self._store.books.snapshot(name)
        return pickle.dumps((Catalogue.of(book.terms), book.record.revision))

    def count_deliveries(self, payload: bytes, name: str) -> bytes:
        """Gives what `Ledger.reset` takes, and the log's position that it reaches."""
        book, (bids, edges, paid) = self._store.books.snapshot(name), pickle.loads(payload)
        counts = book.delivery.tabulate(bids, edges), count_paid_events(book.delivery, bids, paid)
        return pickle.dumps((counts, int(book.live.get(b"position", 0))))

    def write_polled_policy(self, payload: bytes) -> bytes:
        policy, *state = pickle.loads(payload)
        return pickle.dumps(Document.of(write_polled_policy(_unpack(policy), *state)))


def _unpack(policy: bytes) -> Policy:
    return open_policy(Policy.model_validate_json(gzip.decompress(policy)))
