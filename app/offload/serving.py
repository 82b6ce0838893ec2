"""The slow work behind decisions, which would stall them in the API's own process.

Both sides are one program, so they pass each other pickles.
"""

import gzip
import pickle

from adalloc.schema import Policy
from adalloc.serving.opening import open_policy
from adalloc.serving.polling import write_polled_policy
from adalloc.serving.server import Server
from adalloc.store.records import Document
from app.settings import Settings


class ServingTasks:
    def __init__(self, settings: Settings) -> None:
        self._store = settings.open_store()

    def open_server(self, payload: bytes, is_book: bool) -> bytes:
        return pickle.dumps(Server.open(_unpack(payload), "decisions" if is_book else None))

    def count_deliveries(self, name: str, bids: list[str], edges: list[float]) -> bytes:
        """Gives the book's counts as bids x periods, and the log's position that they reach."""
        book = self._store.books.snapshot(name)
        counts = book.delivery.tabulate(bids, edges)
        return pickle.dumps((counts, int(book.live.get(b"position", 0))))

    def write_polled_policy(self, payload: bytes) -> bytes:
        policy, *state = pickle.loads(payload)
        return pickle.dumps(Document.of(write_polled_policy(_unpack(policy), *state)))


def _unpack(policy: bytes) -> Policy:
    return open_policy(Policy.model_validate_json(gzip.decompress(policy)))
