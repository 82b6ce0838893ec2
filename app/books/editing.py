"""The offloaded tasks that change a book's terms. Each returns an `Edit`."""

import gzip
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import orjson

from adalloc.books.revising import replace_bids
from adalloc.books.terms import Json
from adalloc.errors import Fault, InvalidInputError
from adalloc.files.example import ZONE, example
from adalloc.schema import QuoteRequest, parse, parse_problem
from adalloc.schema.horizon import zone_named
from adalloc.store.books.records import Snapshot
from adalloc.store.failures import RefusedError, not_found
from app.books.models import AdjustmentsRequest, BidRequest, BidsRequest, BookRequest
from app.books.saving import Draft, Saver, Target, pointing
from app.offload.uploads import problem_in
from app.settings import Settings
from worker.settings import MB

EXAMPLE_AGE = timedelta(days=5)
"""At this point of its 14 days, some flights are ending and some have not begun."""

Body = dict[str, str]


class BookEdits:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._store = settings, settings.open_store()
        self._saver = Saver(self._store)

    def put_book(self, target: Target, body: Body) -> bytes:
        data = self._read(body, "/problem/supply/rows")
        request = parse(BookRequest, _with_checked_problem(data))
        settings = "counts", "plan_every", "serve_capped_without_user", "sites"
        given = {name: getattr(request, name) for name in settings if name in data}
        problem = data.get("problem")
        if request.job:
            problem, said = self._of_job(request.job)
            given |= {"origin": request.job, "warnings": said}
        elif request.example:
            problem = example(datetime.now(zone_named(ZONE)).date() - EXAMPLE_AGE)
        elif problem:
            given["warnings"] = []
        if request.warnings is not None:
            given["warnings"] = request.warnings

        def draft(book: Snapshot | None) -> Draft:
            if book and request.example:
                raise RefusedError(
                    "conflict", "there is a book of this name; the example needs a new one"
                )
            if not (problem or book):
                raise InvalidInputError(
                    [Fault("a new book needs a `problem`, a `job` or `example`", "/problem")]
                )
            wanted = problem or (book.terms.problem if book else {})
            if "currency" in data and request.currency != wanted.get("currency"):
                wanted = wanted | {"currency": request.currency}
            ids = {bid["id"] for bid in wanted.get("bids", [])}
            for place, bid in enumerate(request.paused or ()):
                if bid not in ids:
                    raise InvalidInputError([Fault("no bid has this id", f"/paused/{place}", bid)])
            if request.sites and not book:  # Otherwise each request from a browser is billed.
                given.setdefault("counts", "events")
            return Draft(
                wanted, request.paused, given | ({"simulated": True} if request.example else {})
            )

        with pointing(
            lambda pointer: (
                pointer if pointer.startswith(("/paused", "/problem")) else f"/problem{pointer}"
            )
        ):
            return self._saver.save(target, draft, may_create=True)

    def put_bid(self, target: Target, body: Body, bid_id: str) -> bytes:
        data = self._read(body)
        only_pauses = isinstance(data, dict) and data.keys() - {"id"} == {"paused"}
        request = parse(BidRequest, {"id": bid_id} | data if isinstance(data, dict) else data)
        if request.id != bid_id:
            raise InvalidInputError([Fault("the address names another bid", "/id", bid_id)])
        bid = {"id": bid_id} | {name: term for name, term in data.items() if name != "paused"}
        # `*` speaks of the bid, which is what this address names.
        must_exist, must_be_new = (
            (tags or "").strip() == "*" for tags in (target["if_match"], target["if_none_match"])
        )
        if must_be_new:
            target["if_none_match"] = None

        def draft(book: Snapshot) -> Draft:
            terms = book.terms
            if must_be_new if bid_id in terms.bids else must_exist:
                has = "has" if must_be_new else "has no"
                raise RefusedError("stale", f"nothing was saved: the book {has} bid {bid_id!r}")
            if only_pauses and bid_id not in terms.bids:
                raise not_found("bid", bid_id)
            problem = terms.problem
            if not only_pauses:
                problem = replace_bids(book.delivery, [bid], keep_others=True)
            elif request.paused is False and bid_id in terms.list_held():
                resumed = terms.bids[bid_id] | {"held": False}
                problem = replace_bids(book.delivery, [resumed], keep_others=True)
            if request.paused is None:
                return Draft(problem)
            others = [other for other in terms.paused if other != bid_id]
            return Draft(problem, others + [bid_id] * request.paused)

        with pointing(lambda pointer: _inside_bid(pointer, "")):
            return self._saver.save(target, draft)

    def delete_bid(self, target: Target, bid_id: str) -> bytes:
        def draft(book: Snapshot) -> Draft:
            if bid_id not in book.terms.bids:
                raise not_found("bid", bid_id)
            rest = [bid for other, bid in book.terms.bids.items() if other != bid_id]
            return Draft(replace_bids(book.delivery, rest))

        return self._saver.save(target, draft)

    def put_bids(self, target: Target, body: Body) -> bytes:
        request = parse(BidsRequest, data := self._read(body))

        def draft(book: Snapshot) -> Draft:
            problem = replace_bids(book.delivery, data["bids"], keep_others=request.keep_others)
            if request.currency:
                if (held := problem.get("currency")) not in (None, request.currency):
                    message = f"these prices are in {request.currency}, but the book is in {held}"
                    raise InvalidInputError([Fault(message, "/currency")])
                problem["currency"] = request.currency
            if request.campaigns:
                campaigns = {campaign["id"]: campaign for campaign in problem.get("campaigns", [])}
                for campaign in data["campaigns"]:
                    campaigns[campaign["id"]] = campaigns.get(campaign["id"], {}) | campaign
                problem["campaigns"] = list(campaigns.values())
            settings = {} if request.warnings is None else {"warnings": request.warnings}
            return Draft(problem, None, settings)

        return self._saver.save(target, draft)

    def book_quote(self, target: Target, body: Body) -> bytes:
        request = parse(QuoteRequest, data := self._read(body))
        bid = data["bid"]
        if request.impressions is not None:
            guarantee = {
                name: term
                for name, term in (bid.get("guarantee") or {}).items()
                if name != "clicks"
            }
            bid = bid | {"guarantee": guarantee | {"impressions": request.impressions}}

        def draft(book: Snapshot) -> Draft:
            if bid["id"] in book.terms.bids:
                raise RefusedError(
                    "conflict", f"the book has a bid {bid['id']!r}; give this one another id"
                )
            return Draft(book.terms.problem | {"bids": [*book.terms.bids.values(), bid]})

        with pointing(lambda pointer: _inside_bid(pointer, "/bid")):
            return self._saver.save(target, draft)

    def put_supply(self, target: Target, body: Body) -> bytes:
        supply = self._read(body, "/rows")

        def draft(book: Snapshot) -> Draft:
            held = book.terms.problem["supply"]
            if (
                book.terms.rolls
                and isinstance(supply, dict)
                and supply.get("kind", "stored") == "stored"
            ):
                # How many days a file holds is true of that file alone.
                kept = {name: setting for name, setting in held.items() if name != "span_days"}
                return Draft(book.terms.problem | {"supply": kept | supply})
            return Draft(book.terms.problem | {"supply": supply})

        with pointing(lambda pointer: pointer.removeprefix("/supply")):
            return self._saver.save(target, draft)

    def put_adjustments(self, target: Target, body: Body) -> bytes:
        parse(AdjustmentsRequest, data := self._read(body))
        return self._saver.save(target, lambda book: Draft(book.terms.problem | data))

    def _read(self, body: Body, rows_at: str = "") -> Any:
        limit = self._settings.max_body_mb * MB
        path, kind, encoding = Path(body["path"]), body["content_type"], body["encoding"]
        return problem_in(path, kind, encoding, limit, rows_at)[0]

    def _of_job(self, job_id: str) -> tuple[Json, list[str]]:
        try:
            job = self._store.jobs.get(job_id)
            return orjson.loads(gzip.decompress(self._store.jobs.problem(job_id))), job.warnings
        except RefusedError as error:
            raise InvalidInputError([Fault(str(error), "/job")]) from None


def _with_checked_problem(data: Any) -> Any:
    """The problem is parsed on its own, since that names the bid of each fault."""
    if not isinstance(data, dict) or data.get("problem") is None:
        return data
    with pointing(lambda pointer: f"/problem{pointer}"):
        return data | {"problem": parse_problem(data["problem"])}


def _inside_bid(pointer: str, root: str) -> str:
    return re.sub(r"^/bids/\d+", root, pointer)
