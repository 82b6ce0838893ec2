"""Records and documents in, and out again, through Redis: all that API and workers share."""

from adalloc.store.attempts import Attempts
from adalloc.store.books.plans import BookPlans
from adalloc.store.books.repository import Books
from adalloc.store.books.upkeep import Upkeep
from adalloc.store.connection import connect
from adalloc.store.jobs import Jobs
from adalloc.store.policies import Policies
from adalloc.store.queues import Queues
from adalloc.store.quotes import Quotes
from adalloc.store.rights import check_rights
from adalloc.store.sessions import Sessions
from adalloc.store.supplies import Supplies


class Store:
    def __init__(self, url: str, timeout: float = 10) -> None:
        self.redis = connect(url, timeout)
        self.queues = Queues(self.redis)
        self.jobs = Jobs(self.redis, self.queues)
        self.attempts = Attempts(self.redis, self.queues)
        self.supplies = Supplies(self.redis)
        self.policies = Policies(self.redis, self.jobs)
        self.quotes = Quotes(self.redis, self.queues)
        self.books = Books(self.redis, self.jobs)
        self.book_plans = BookPlans(self.redis, self.jobs)
        self.upkeep = Upkeep(self.redis)
        self.sessions = Sessions(self.redis)

    def check_rights(self) -> None:
        check_rights(self.redis)

    def close(self) -> None:
        self.redis.close()
