"""The front admits a browser's call, and has the book serve or count it."""

import asyncio
import logging
import math
import re
from collections.abc import Awaitable
from time import monotonic
from typing import NamedTuple

from redis import RedisError

from adalloc.errors import AdallocError
from adalloc.schema import parse
from adalloc.schema.ad_requests import Event, EventKind
from adalloc.serving.pages.tokens import MAX_LENGTH, find_book
from adalloc.store.books.records import BookRecord
from adalloc.store.failures import Failure, RefusedError
from app.bodies import load_json
from app.books.live import STORE_SECONDS
from app.books.replica import Replica
from app.books.server import BookServer
from app.front import openrtb
from app.front.agents import read_agent
from app.front.books import PublicBook, PublicBooks
from app.front.consent import find_refusal
from app.front.rates import RateLimit
from app.front.sites import find_domain
from app.front.traces import MARK, Outcome, ServedAuction
from app.metrics import Metrics
from app.settings import Settings
from worker.logs import log

EVENTS_A_PLACEMENT = 4
CLICKS_A_PLACEMENT = 0.05
"""A client's allowances of events and of clicks that count follow from that of placements."""
CLICK_SECONDS = 1
"""A reader waits so long for a click to be stored."""
KNOWN_SPIDER = 3
"""This is OpenRTB's reason for not bidding."""
_RECEIVED: tuple[Outcome, ...] = "counted", "repeated", "expired", "invalid"
_ADDRESS = re.compile(r"https?://[\w.:\[\]-]{1,300}", re.ASCII)


class Caller(NamedTuple):
    client: str
    scheme: str
    headers: dict[bytes, bytes]

    def get(self, header: bytes) -> str:
        return self.headers.get(header, b"").decode("latin-1")


class Admitted(NamedTuple):
    server: BookServer
    record: BookRecord
    book: PublicBook


class Front:
    def __init__(
        self, settings: Settings, replica: Replica, books: PublicBooks, metrics: Metrics
    ) -> None:
        self._settings, self._replica, self._metrics = settings, replica, metrics
        self.books, hourly = books, settings.client_placements
        self._placements = RateLimit(hourly)
        self._events = RateLimit(hourly * EVENTS_A_PLACEMENT)
        self._clicks = RateLimit(hourly * CLICKS_A_PLACEMENT)
        self._warned_at = -math.inf
        self._country = (settings.country_header or "").lower().encode()

    async def admit(self, name: str, caller: Caller) -> Admitted:
        """Refuses a client that asks too often, and a page that is on none of the book's sites."""
        origin = caller.get(b"origin")
        try:
            self._take(caller, 1)
        except RefusedError as error:
            self.books.note_refusal(name, origin, error.failure.detail)
            raise
        admitted = await self._find_book(name, origin)
        if origin not in admitted.record.sites:
            detail = f"the book's `sites` do not list this request's Origin, {origin[:300]!r}"
            admitted.book.recorder.note_refusal(origin, detail)
            raise RefusedError("forbidden", detail)
        return admitted

    async def bid(self, admitted: Admitted, caller: Caller, body: Awaitable[bytes]) -> openrtb.Json:
        try:
            return await self._bid(admitted, caller, await body)
        except AdallocError as error:
            admitted.book.recorder.note_refusal(caller.get(b"origin"), Failure.of(error).detail)
            raise

    async def _bid(self, admitted: Admitted, caller: Caller, body: bytes) -> openrtb.Json:
        (server, record, book), origin = admitted, caller.get(b"origin")
        asked = parse(openrtb.OpenRtbRequest, load_json(body))
        self._take(caller, len(asked.imp) - 1)
        if (agent := read_agent(text := caller.get(b"user-agent"))).is_bot:
            book.recorder.note_refusal(origin, f"this browser is a listed bot: {text}", "bot")
            return {"id": asked.id, "seatbid": [], "nbr": KNOWN_SPIDER}
        derived = {"domain": find_domain(origin)}
        if agent.device:
            derived["device"] = agent.device
        if self._country:
            derived["country"] = caller.get(self._country)[:8].upper()
        regs = {"gpc": 1} if caller.get(b"sec-gpc") == "1" else asked.regs or {}
        refusal = find_refusal(regs, asked.user or {})
        user = None if refusal else openrtb.find_user(asked.user or {})
        if refusal:
            asked.user = None  # What the page knows of the user is not used either.
        events, catalogue = self._find_events(caller), await book.find_catalogue(record)
        auction = openrtb.read_auction(asked, catalogue, derived, user)
        (answers,), _ = await server.serve([auction.request])
        self._metrics.decisions.inc(len(answers))
        if refusal:
            detail = f"the user's id is not used, because of {refusal}"
        else:
            detail = "the user has an id" if user else "the request has no user id"
        if not auction.request.trace:
            detail = "the book's plan does not cover this time, so nothing can win"
        served = ServedAuction(auction, answers, catalogue, record.serving)
        is_marked = MARK in ((asked.site or {}).get("page") or "")
        book.recorder.note_request(origin, detail, served, is_marked=is_marked)
        return openrtb.write_response(auction, answers, catalogue, events, not refusal)

    async def count_event(
        self, kind: EventKind, token: str, caller: Caller, counts: bool
    ) -> str | None:
        """Counts an event, unless it is only looked at. For a click it gives the link, if any."""
        is_allowed = self._events.take(caller.client)
        if not (is_allowed or (kind == "click" and self.books.has(find_book(token)))):
            raise RefusedError("rate_limited", "this address has sent too many events")
        if not (name := find_book(token)) or len(token) > MAX_LENGTH:
            raise _unknown_token()
        server, record, book = admitted = await self._find_book(name)
        if not record.sites:
            raise RefusedError("forbidden", "the book has no `sites`, so browsers cannot call it")
        if kind != "click":
            if counts and await self._count(admitted, kind, token, caller) == "invalid":
                raise _unknown_token()
            return None
        if not (read := server.book.signer and server.book.signer.read(token)):
            book.recorder.note_event(kind, token, "invalid")
            raise _unknown_token()
        markup = (await book.find_catalogue(record)).creatives.get((read.bid, read.creative))
        link = markup.link if markup else None
        try:
            if counts and is_allowed:
                async with asyncio.timeout(CLICK_SECONDS if link else None):
                    await self._count(admitted, kind, token, caller)
        except (RedisError, RefusedError, TimeoutError):
            if not link:  # Otherwise the reader must reach the advertiser all the same.
                raise
        return link

    def _take(self, caller: Caller, placements: int) -> None:
        if self._placements.take(caller.client, placements):
            return
        if monotonic() > self._warned_at + 60:
            self._warned_at = monotonic()
            log("refusing a client's ads; see FORWARDED_ALLOW_IPS", level=logging.WARNING)
        detail = "this address has asked for too many ads; see ADALLOC_CLIENT_PLACEMENTS"
        raise RefusedError("rate_limited", detail)

    async def _count(
        self, admitted: Admitted, kind: EventKind, token: str, caller: Caller
    ) -> Outcome:
        outcome: Outcome
        if read_agent(caller.get(b"user-agent")).is_bot:
            outcome = "bot"
        elif kind == "click" and not self._clicks.take(caller.client):
            outcome = "rate_limited"
        else:
            receipt = await admitted.server.count([Event(token=token, kind=kind)])
            self._metrics.count_events(receipt)
            outcome = next(each for each in _RECEIVED if getattr(receipt, each))
        admitted.book.recorder.note_event(kind, token, outcome)
        return outcome

    async def _find_book(self, name: str, origin: str | None = None) -> Admitted:
        """Before it refuses a call, it looks whether the book's sites have just changed."""
        server = await self._replica.find(name)
        sites = server.book.record.sites if server.book.record else []
        if not (sites if origin is None else origin in sites):
            await server.book.catch_up(STORE_SECONDS)
        if (record := server.book.record) is None:
            raise RefusedError("not_found", "the book has been deleted")
        return Admitted(server, record, self.books.get(record))

    def _find_events(self, caller: Caller) -> str:
        address = self._settings.public_url
        if not address and not _ADDRESS.fullmatch(
            address := f"{caller.scheme}://{caller.get(b'host')}"
        ):
            raise RefusedError("malformed", "the Host header is no host's name")
        return f"{address}/v1/events"


def _unknown_token() -> RefusedError:
    return RefusedError("not_found", "no book issued this token for such an event")
