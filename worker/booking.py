"""What runs inside the process of a book's job: its problem, its plan, and what that changed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import orjson

from adalloc import pageviews
from adalloc.books import demo_traffic
from adalloc.books.delivery import Delivery
from adalloc.books.outlook import Planned, Projection, effect_of
from adalloc.books.planning import Planning
from adalloc.books.review import review_book
from adalloc.books.sources import Source
from adalloc.books.standing import Effect
from adalloc.compiled.goals import enough_for
from adalloc.schema import Plan, Result
from adalloc.store import Store
from adalloc.store.attempts import Change
from adalloc.store.books.ledger import pack_source
from adalloc.store.books.plans import adopt
from adalloc.store.books.records import Adoption, Exposure, Snapshot, unpack_terms
from adalloc.store.failures import RefusedError
from adalloc.store.records import PARTS, JobRecord, pack
from adalloc.supply.files import UploadedSupply
from worker import solving
from worker.process import Send

ADOPTED = ("adoption", "planned_terms", "effect")
"""What the process sends for the book to keep."""
FACTS = "facts "
"""It begins the name of each field of simulated facts that the process sends."""


@dataclass(frozen=True)
class BookInputs:
    job: JobRecord
    book: Snapshot
    inputs: solving.Inputs
    """With no problem yet."""

    @classmethod
    def read(cls, store: Store, job: JobRecord) -> "BookInputs":
        assert job.book and job.turn
        store.upkeep.migrate(job.book)
        book = store.books.snapshot(job.book, to_plan=True)
        record, result = book.record, None
        if record.uid != job.turn.uid:
            raise RefusedError("not_found", "its book has been deleted")
        if earlier := book.adoption.job if book.adoption else record.origin:
            try:
                result = {part: store.jobs.result(earlier, part) for part in PARTS}
            except RefusedError:
                result = None  # it was deleted, and the search starts cold
        supply = store.supplies.data(record.supply) if record.supply else None
        traffic, sample = store.upkeep.traffic(job.book), store.upkeep.page_sample(job.book)
        return cls(job, book, solving.Inputs(b"", supply, result, traffic, sample=sample))


def solve(given: BookInputs, stop: Callable[[], bool], send: Send) -> None:
    job, book, turn = given.job, given.book, given.job.turn
    assert turn
    inputs, earlier = given.inputs, given.inputs.earlier()
    if book.record.simulated:
        until = book.present if turn.at is None else turn.at
        book = _add_demo_traffic(book, earlier, until, send)
    record, terms, periods = book.record, book.terms, book.terms.periods
    at, today = (book.known, book.present) if turn.at is None else (turn.at, turn.at)
    supply = UploadedSupply.from_bytes(inputs.supply) if inputs.supply else None
    serving = earlier if book.adoption else None
    planning = Planning(
        terms,
        record.counts,
        book.delivery,
        supply,
        inputs.traffic,
        at,
        today,
        serving,
        inputs.sample,
    )
    problem, window = planning.problem, planning.window
    send("problem", pack(orjson.dumps(problem)))
    described = {
        "turn": turn.model_copy(update={"at": at}),
        "horizon": problem["horizon"],
        "bids": len(problem["bids"]),
        "supply": record.supply,
        "supply_name": record.supply_name,
    }
    send("record", job.model_copy(update=described).model_dump_json().encode())

    result = planning.solve(earlier, partial(solving.send_progress, send), stop)
    solving.send_result(send, planning.parsed, result, record.warnings)
    adoption = Adoption(
        job=job.id,
        number=turn.number,
        revision=record.revision,
        at=at,
        start=periods.start(window.first),
        end=periods.start(window.after),
        exposure=_find_exposure(book, Planned(result.plan, periods.start(window.after)), at),
    )
    send("adoption", adoption.model_dump_json().encode())
    send("planned_terms", book.book[b"terms"])
    if earlier and (effect := _effect(book, earlier.plan, result.plan, adoption)):
        send("effect", effect.model_dump_json().encode())


def adoption_of(sent: Mapping[str, bytes]) -> Change:
    """What makes the plan that a job's process sent its book's own."""
    parts = {name: sent[name] for name in ADOPTED if name in sent}
    facts = {name[len(FACTS) :].encode(): sent[name] for name in sent if name.startswith(FACTS)}
    return lambda pipe, job: adopt(pipe, job, parts, facts)


def _find_exposure(book: Snapshot, planned: Planned, at: float) -> Exposure:
    terms = book.terms
    if not any(bid.guarantee or terms.has_threshold(bid) for bid in terms.parsed.bids):
        return Exposure(goals_at_risk=0, at_stake=0, goals_missed=0)
    first = terms.periods.at(terms.periods.seconds(planned.plan.period_starts[0]))
    status = review_book(Projection(book.delivery, book.unsold, planned, at), max(first, 0))
    stakes = [bid.at_stake for bid in status.bids if bid.at_risk]
    stakes += [each.bonus_risk.at_stake for each in status.campaigns if each.bonus_risk]
    missed = [
        bid for bid in status.bids if bid.missed and bid.delivered < enough_for(bid.goal or 0, True)
    ]
    return Exposure(goals_at_risk=len(stakes), at_stake=sum(stakes), goals_missed=len(missed))


def _effect(book: Snapshot, before: Plan, after: Plan, adoption: Adoption) -> Effect | None:
    if book.adoption is None or book.adoption.revision >= adoption.revision:
        return None
    end, planned = min(book.adoption.end, adoption.end), book.adoption.revision
    pairs = (unpack_terms(book.book[b"planned_terms"]), before), (book.terms, after)
    if any(terms.periods.start(0) >= end for terms, _ in pairs) or adoption.at >= end:
        return None  # the two plans have no time in common
    was, now = (
        Projection(Delivery(terms, book.sources), book.unsold, Planned(plan, end), adoption.at)
        for terms, plan in pairs
    )
    changes = [change for change in reversed(book.record.changes) if change.revision > planned]
    words = [sentence for change in changes for sentence in change.summary]
    return effect_of(was, now, words, adoption.revision)


def _add_demo_traffic(book: Snapshot, earlier: Result | None, until: float, send: Send) -> Snapshot:
    result = earlier or pageviews.solve(book.terms.problem)
    source = book.sources.get(demo_traffic.SOURCE, Source())
    source = demo_traffic.serve_demo_traffic(book.terms, result, source, until)
    packed = pack_source(demo_traffic.SOURCE, source)
    for field, data in packed.items():
        send(FACTS + field.decode(), data)
    return replace(book, ledger=replace(book.ledger, facts=book.ledger.facts | packed))
