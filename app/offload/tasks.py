"""The work that requests hand off. Each method takes JSON values and returns the reply's body."""

from datetime import date
from pathlib import Path
from typing import Any

import orjson

from adalloc import files
from adalloc.compiled.validation import admit, validate
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Channels, Plan, Problem, parse_problem
from adalloc.schema.supply import StoredSupply
from adalloc.store import keys
from adalloc.store.failures import RefusedError, not_found
from adalloc.store.records import JobRecord, digest_of, pack
from adalloc.supply.files import ReadOptions, UploadedSupply, read_supply
from adalloc.targeting import fold
from app.models import Job, Validation
from app.offload.models import BidSheetParameters, BidSheetReply, Supply, SupplyValues
from app.offload.uploads import file_in, problem_in
from app.settings import Settings
from worker.settings import MB


class Tasks:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._store = settings.open_store()

    def ping(self) -> bytes:
        return b""

    def post_job(
        self,
        body: dict[str, str],
        idempotency_key: str | None,
        request_id: str,
        name: str | None,
        warnings: list[str],
    ) -> bytes:
        jobs = self._store.jobs
        data, as_json = self._problem_in(**body)
        idempotency = fingerprint = None
        if idempotency_key:
            idempotency, fingerprint = digest_of(idempotency_key.encode()), _fingerprint(data)
        # A repeat is not checked again: its supply or warm start may be gone by now.
        job = jobs.find_repeat(idempotency, fingerprint)
        if job is None:
            problem = parse_problem(data)
            supply = self._supply_of(problem)
            admit(problem, supply)
            draft = JobRecord(
                id=keys.new_id(),
                name=name,
                warnings=warnings,
                horizon=problem.horizon.model_dump(mode="json"),
                supply_name=supply.reading.name if supply else None,
                bids=len(problem.bids),
                time_limit=problem.options.time_limit,
                supply=problem.supply.id if isinstance(problem.supply, StoredSupply) else None,
                request_id=request_id,
                idempotency=idempotency,
                fingerprint=fingerprint,
            )
            job = jobs.post(
                draft,
                pack(as_json),
                warm_start=problem.options.warm_start,
                max_queued=self._settings.max_queued_jobs,
            )
        return Job.model_validate(dict(job)).model_dump_json().encode()

    def validate(self, body: dict[str, str]) -> bytes:
        problem = parse_problem(self._problem_in(**body)[0])
        if problem.options.warm_start:
            self._store.jobs.check_warm_start(problem.options.warm_start)
        warnings = validate(problem, supply=self._supply_of(problem))
        return Validation(warnings=warnings).model_dump_json().encode()

    def add_supply(
        self, path: str, content_type: str, options: dict[str, Any], name: str | None
    ) -> bytes:
        file, file_name = file_in(Path(path), content_type)
        supply = read_supply(file, ReadOptions(**options), name=name or file_name)
        record = self._store.supplies.add(supply.to_bytes(), supply.reading.model_dump(mode="json"))
        return Supply.of(record).model_dump_json().encode()

    def supply_values(self, supply_id: str, feature: str) -> bytes:
        supply = self._stored(supply_id)
        values = supply.values()
        if fold(feature) not in values:
            raise not_found("feature", feature)
        column = next((c for c in supply.reading.columns if fold(c.name) == fold(feature)), None)
        common = column.values if column else {}
        ranked = sorted(values[fold(feature)], key=lambda v: (-common.get(v, 0), fold(v)))
        return SupplyValues(feature=feature, values=ranked).model_dump_json().encode()

    def read_bids(self, path: str, content_type: str, parameters: dict[str, Any]) -> bytes:
        given = BidSheetParameters(**parameters)
        try:
            supply = self._stored(given.supply) if given.supply else None
        except RefusedError as error:
            raise InvalidInputError([Fault(str(error), parameter="supply")]) from None
        file, _ = file_in(Path(path), content_type)
        zone, start = given.timezone, given.start
        setting = self._book_setting(given.book, start) if given.book else {"start": start}
        sheet = files.read_bids(file, given, supply=supply, timezone=zone, **setting)
        reading = supply.reading if supply else None
        horizon = files.suggest_horizon(sheet.bids, reading, zone, earliest=start)
        return BidSheetReply(**dict(sheet), horizon=horizon).model_dump_json().encode()

    def export(self, job_id: str, table: str) -> bytes:
        jobs = self._store.jobs
        if table == "channels":
            channels = Channels.model_validate_json(jobs.result(job_id, "channels").json())
            text = files.channels_csv(channels)
        else:
            plan = Plan.model_validate_json(jobs.result(job_id, "plan").json())
            text = (files.plan_csv if table == "plan" else files.delivery_csv)(plan)
        # Without a byte order mark, Excel reads UTF-8 as its local code page.
        return text.encode("ascii" if text.isascii() else "utf-8-sig")

    def _problem_in(self, path: str, content_type: str, encoding: str) -> tuple[Any, bytes]:
        return problem_in(Path(path), content_type, encoding, self._settings.max_body_mb * MB)

    def _stored(self, supply_id: str) -> UploadedSupply:
        if (data := self._store.supplies.data(supply_id)) is None:
            raise not_found("supply", supply_id)
        return UploadedSupply.from_bytes(data)

    def _book_setting(self, name: str, start: date | None) -> dict[str, Any]:
        """A sheet's delivery includes the book's. Its balance leaves out the day under way."""
        book = self._store.books.snapshot(name)
        periods = book.terms.periods
        start = max(start or date.min, date.fromisoformat(periods.isoformat(book.present)[:10]))
        since = periods.seconds(start.isoformat())
        counted = {
            bid: sum(count for moment, count in counts.items() if moment >= since)
            for bid, counts in book.delivery.counts.items()
        }
        return {"start": start, "counted": counted, "book": book.terms.all_bids.values()}

    def _supply_of(self, problem: Problem) -> UploadedSupply | None:
        if not isinstance(problem.supply, StoredSupply):
            return None
        data = self._store.supplies.data(problem.supply.id)
        return None if data is None else UploadedSupply.from_bytes(data)


def _fingerprint(data: Any) -> str:
    """The same for the same problem, however it was spaced or its keys were ordered."""
    try:
        return digest_of(orjson.dumps(data, option=orjson.OPT_SORT_KEYS))
    except TypeError:
        raise InvalidInputError("the problem is nested too deeply") from None
