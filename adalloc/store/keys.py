"""Every key of store format 1. Each kind has its own prefix, so no id can reach another's key."""

import secrets

PREFIX = "adalloc:1:"

JOBS = PREFIX + "jobs"
"""Sorted set: job ids by time of creation."""
UNFINISHED = PREFIX + "unfinished"
"""Set: the ids of queued and running jobs."""
FINISHED = PREFIX + "finished"
"""Sorted set: job ids by the time that they ended."""
SUPPLIES = PREFIX + "supplies"
"""Hash: supply id -> `SupplyRecord`."""
POLICIES = PREFIX + "policies"
"""Hash: policy name -> its current `Publication`."""
BOOKS = PREFIX + "books"
"""Set: the names of books."""
TALLIES = PREFIX + "tallies"
"""Hash: the counts behind the workers' metrics."""
ENDINGS = PREFIX + "endings"
"""Pub/sub: the id of each job or quote that ends."""
REPLICAS = PREFIX + "replicas"
"""Pub/sub: an `Announcement` for each change of a book. Replies go to channels named after it."""
TRACES = REPLICAS + ":traces"
"""Pub/sub: a call for the last requests that browsers made of a book. Replies go likewise."""


def new_id() -> str:
    return secrets.token_hex(10)


def job(job_id: str) -> str:
    """A `JobRecord`."""
    return f"{PREFIX}job:{job_id}"


def problem(job_id: str) -> str:
    """Gzipped JSON."""
    return f"{PREFIX}problem:{job_id}"


def history(job_id: str) -> str:
    """A JSON list of `Progress`."""
    return f"{PREFIX}history:{job_id}"


def result(job_id: str) -> str:
    """Hash: `plan`, `channels` and `policy` as gzipped JSON, and `<part>:digest` for each."""
    return f"{PREFIX}result:{job_id}"


def warm_start(job_id: str) -> str:
    """A copy of the earlier job's result, held until this job ends."""
    return f"{PREFIX}warm-start:{job_id}"


def lease(job_id: str) -> str:
    """Exists while a worker vouches for the running attempt."""
    return f"{PREFIX}lease:{job_id}"


def idempotency(digest: str) -> str:
    """The id of the job that was posted with this key."""
    return f"{PREFIX}idempotency:{digest}"


def supply(supply_id: str) -> str:
    """`UploadedSupply.to_bytes()`."""
    return f"{PREFIX}supply:{supply_id}"


def supply_jobs(supply_id: str) -> str:
    """Set: the unfinished jobs that need the supply."""
    return f"{PREFIX}supply-jobs:{supply_id}"


def versions(name: str) -> str:
    """List: a policy's `Publication`s, newest first."""
    return f"{PREFIX}versions:{name}"


def published(name: str) -> str:
    """Hash: version -> the policy as gzipped JSON."""
    return f"{PREFIX}published:{name}"


def quote(quote_id: str) -> str:
    """Hash: `job` and `request`, then `answer` or `failure`."""
    return f"{PREFIX}quote:{quote_id}"


def workers(queue: str) -> str:
    """Sorted set: worker names by the time until which each counts as alive."""
    return f"{PREFIX}workers:{queue}"


def session(digest: str) -> str:
    """Exists while a browser is signed in."""
    return f"{PREFIX}session:{digest}"


def supply_books(supply_id: str) -> str:
    """Set: the books that plan on the supply."""
    return f"{PREFIX}supply-books:{supply_id}"


def users(uid: str) -> str:
    """A user's key is this and the user's hash. It is short, since users are many."""
    return f"{PREFIX}u:{uid[:10]}"


def events(uid: str, issuer: int) -> str:
    """Bitmap: four bits for each of an issuer's tokens, one for each kind of event heard."""
    return f"{PREFIX}events:{uid}:{issuer}"


class BookKeys:
    """A book's name holds no colon. Bid ids and sources are only ever a field, or a field's end."""

    def __init__(self, name: str) -> None:
        self.book = f"{PREFIX}book:{name}"
        """Hash: `record`, `terms` and the `secret` of its tokens;
        `job`, `number`, `adoption`, `planned_terms` and `effect`
        of the plan that serves; `asked`, `queued_at`, `dirty_since` and `dirty_at` of the next;
        and `merged_until`, before which its facts are by month."""
        self.jobs = f"{PREFIX}book-jobs:{name}"
        """List: its jobs' ids, newest first."""
        self.live = f"{PREFIX}book-live:{name}"
        """Hash: `uid`; `version`, which rises with each edit, report and plan; the log's
        `position`; the number of `replicas`; the `clock` and the latest impressions' `times`;
        and of unsold impressions, `market` money and `unpriced` count."""
        self.facts = f"{PREFIX}book-facts:{name}"
        """Hash: `:<source>` -> `SourceRecord`; `<days since 1970>:<source>` -> packed `Facts`."""
        self.recent = f"{PREFIX}book-recent:{name}"
        """Hash: `<kind><moment>:<bid id>` -> the service's counts that are not yet in `facts`."""
        self.old_counts = f"{PREFIX}book-counts:{name}"
        self.old_reports = f"{PREFIX}book-reports:{name}"
        """A release before the ledger kept its counts in these two hashes, until they migrate."""
        self.log = f"{PREFIX}book-log:{name}"
        """List: the latest additions to the counts, from which replicas catch up."""
        self.writers = f"{PREFIX}book-writers:{name}"
        """Hash: replica -> the number of its last addition, and the time."""
        self.inbox = f"{PREFIX}book-inbox:{name}"
        """List: packed `Traffic` that is not yet in `traffic`."""
        self.traffic = f"{PREFIX}book-traffic:{name}"
        """Hash: days since 1970 -> packed `Traffic`."""
        self.sample_inbox = f"{PREFIX}book-sample-inbox:{name}"
        self.sample = f"{PREFIX}book-sample:{name}"
        """These two are the same for its packed `PageSample`."""

    def all(self) -> list[str]:
        return list(vars(self).values())
