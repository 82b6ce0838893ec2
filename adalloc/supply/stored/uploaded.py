"""A supply file that has been read."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from adalloc.arrays import Floats, Mask, grouped, quotient, summed
from adalloc.clock import STEP_HOURS
from adalloc.errors import Fault, InvalidInputError
from adalloc.forecast.history import History
from adalloc.forecast.model import Forecast, forecast
from adalloc.forecast.slots import Slots
from adalloc.forecast.timeline import Timeline
from adalloc.schema import Horizon
from adalloc.schema.notice import load_warnings, notice_of, warning
from adalloc.supply.prices import MARKET, price_column
from adalloc.supply.reports import names
from adalloc.supply.reports.reading import Reading
from adalloc.supply.reports.users import Shares
from adalloc.supply.rows import Column, Rows
from adalloc.supply.stored.archive import Archive
from adalloc.supply.stored.caveats import coverage, per_user
from adalloc.supply.stored.joining import AllSeen, Seen, join_archive
from adalloc.supply.stored.pricing import impute_prices, significant
from adalloc.supply.stored.projection import Spans, lay_out, own_units
from adalloc.supply.stored.series import Series
from adalloc.supply.visits import Rates, Visits
from adalloc.targeting import Node, fold, tests_in

NOTABLE_SHARE = 0.01
"""A smaller share of the impressions changes no plan."""
DEVIATION_PER_ERROR = 1.25
"""It is a normal distribution's standard deviation, over its mean absolute error."""
MAX_BASE_CELLS = 2**20
"""Every plan pays for the base forecast, so its week of combinations is kept to so many numbers."""


class UploadedSupply:
    """Its *entries* each hold the impressions of one slot and one combination of feature values."""

    def __init__(self, data: bytes | Archive) -> None:
        self._archive = data if isinstance(data, Archive) else Archive(data)
        self._direct_sales: Node | None = None
        self._price_notes: list[str] = []
        self.reading = Reading.model_validate(self._archive.json("reading"))
        self._features = [column for column in self.reading.columns if column.role == "feature"]

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(data)

    def to_bytes(self) -> bytes:
        return self._archive.data

    def values(self) -> Mapping[str, Iterable[str]]:
        return _Values(self._archive, self._places)

    def has_users(self) -> bool:
        return self.reading.users is not None

    @cached_property
    def visits(self) -> Visits | None:
        """A sample of the log's users and pages, if it has times and the ids of either."""
        archive = self._archive
        if not archive.has("visits") or self._slots is None:
            return None
        about, user = archive.json("visits"), archive.array("visits/user")
        parts = ("page", "impressions", "cpm", "viewable", "clicks")
        visits = Visits(
            seconds=about["span"][0] + archive.array("visits/steps").cumsum(dtype=np.int64),
            zone=self._slots.zone,
            span=tuple(about["span"]),
            user=user,
            has_users=bool(user.max() >= 0),
            has_pages=about["has_pages"],
            weight=about["weight"],
            columns=self._columns(set(self._places), "visits/"),
            **{n: archive.array(f"visits/{n}") for n in parts if archive.has(f"visits/{n}")},
        )
        if self._direct_sales is not None and visits.cpm is not None:
            visits.cpm[visits.rows(visits.columns).matching(self._direct_sales)] = np.nan
        return visits

    def rates(self, features: set[str]) -> Rates | None:
        """Returns the file's viewable impressions and clicks by these features, if it has any."""
        kinds = [kind for kind in ("viewable", "clicks") if self._archive.has(f"entry_{kind}")]
        if not kinds:
            return None
        columns, counts = self._columns(features), self._archive.array("entry_impressions")
        row, members = grouped((column.codes for column in columns.values()), len(counts))
        impressions, events = summed(row, counts), {}
        for kind in kinds:
            rate = self._archive.array(f"entry_{kind}")
            told = np.flatnonzero(np.isfinite(rate))  # Traffic that was joined later has none.
            seen, of = (summed(row[told], n * counts[told], len(members)) for n in (rate[told], 1))
            events[kind] = impressions * quotient(seen, of, np.nan)
        return Rates({name: c.take(members) for name, c in columns.items()}, impressions, **events)

    def check(self, horizon: Horizon, span_days: float | None) -> list[str]:
        # Guesses made in reading the file bear on every plan that uses it.
        guesses = [text for text in self.reading.warnings if notice_of(text).code != "no_times"]
        guesses += self._price_notes
        if not self.reading.impressions:
            return guesses
        if self._slots is None:
            if span_days is None:
                message = (
                    "the file has no times; set `span_days` to how many days of traffic it holds"
                )
                raise InvalidInputError(
                    [Fault(message, "/supply/span_days", parameter="span_days")]
                )
            return guesses + self._per_user(horizon, span_days)[1]
        timeline = Timeline.of(self._slots, horizon.zone)
        by_slot = self._archive.array("slot_impressions")
        warnings = [*guesses, *coverage(horizon, timeline, self._history(timeline), by_slot)]
        if span_days is not None:
            warnings.append(
                warning(
                    "span_days_unused",
                    "The supply file has times of its own, so `span_days` is not used.",
                    parameters=["span_days"],
                )
            )
        return warnings + self._per_user(horizon, span_days)[1]

    def project(self, horizon: Horizon, features: set[str], span_days: float | None) -> Rows:
        warnings = self.check(horizon, span_days)
        columns, traffic = self._traffic(features)
        if self._slots is None or not self.reading.impressions:
            scale = np.full(horizon.periods, STEP_HOURS[horizon.step] / 24 / (span_days or 1))
            shape = csr_array(traffic.sum(axis=0)[None, :])
            rows = Rows(columns, shape, np.zeros(horizon.periods, np.int64), scale)
        else:
            timeline = Timeline.of(self._slots, horizon.zone)
            spans = Spans.of(horizon, timeline)
            mix = own_units(spans, timeline, 1 / timeline.seen)
            if (ahead := ~timeline.find(spans.unit)[1]).any():
                made = self._forecast(timeline, spans, columns, traffic)
                # The hour that autumn repeats has a usual hour's traffic both times.
                whole = ahead / (spans.share if timeline.per_day == 24 else 1)
                mix = csr_array(sparse.hstack([mix, sparse.diags_array(whole) @ made.mix]))
                traffic = csr_array(sparse.vstack([traffic, made.sources]))
                warnings += [text for text in made.warnings if text not in warnings]
            rows = lay_out(spans, timeline, mix, traffic, columns, self._derived(features))
        shares = self._per_user(horizon, span_days)[0] if self.has_users() else None
        return replace(
            rows, impressions_per_user=shares, users_by_hours=self._by_hours(), warnings=warnings
        )

    def actual(self, horizon: Horizon, features: set[str]) -> Rows:
        """Returns the file's own traffic inside the horizon, with nothing forecast."""
        if self._slots is None:
            message = "the file has no times, so its traffic cannot be placed in the horizon"
            raise InvalidInputError([Fault(message, parameter="time_column")])
        columns, traffic = self._traffic(features)
        timeline = Timeline.of(self._slots, horizon.zone)
        spans = Spans.of(horizon, timeline)
        mix = own_units(spans, timeline, np.ones(len(timeline.units)))
        rows = lay_out(spans, timeline, mix, traffic, columns, self._derived(features))
        return replace(
            rows,
            impressions_per_user=self._per_user(horizon, None)[0],
            users_by_hours=self._by_hours(),
        )

    def series(self, horizon: Horizon, targeting: Node | None) -> Series | None:
        """Returns the history of what matches, on the horizon's clock, if the file has one."""
        if self._slots is None or not self.reading.impressions:
            return None
        timeline = Timeline.of(self._slots, horizon.zone)
        columns, traffic = self._traffic({fold(test["feature"]) for test in tests_in(targeting)})
        return Series.of(timeline, self._history(timeline), columns, traffic, targeting)

    def with_prices(self, direct_sales: Node | None) -> Self:
        if not self._archive.has("entry_cpm"):
            message = (
                "the supply was stored without prices; upload it again, with a column of revenue or"
                " eCPM (name it with `revenue_column` if it is not recognised)"
            )
            raise InvalidInputError([Fault(message, "/supply/market_prices")])
        priced = copy(self)
        priced._direct_sales = direct_sales
        vars(priced).pop("visits", None)
        impressions, known = self._archive.array("entry_impressions"), priced._has_price()
        if not known.any():
            message = "every row with a revenue is a direct sale, so no market price is left"
            raise InvalidInputError([Fault(message, "/supply/direct_sales")])
        priced._price_notes = load_warnings(self._archive.json("revenue_notes"))
        if (share := impressions[~known].sum() / impressions.sum()) >= NOTABLE_SHARE:
            priced._price_notes.append(
                warning(
                    "prices_missing",
                    f"{share:.0%} of the supply file's impressions have no market price of their"
                    " own, and take the prices of others like them.",
                )
            )
        return priced

    def forecast_error(self, horizon: Horizon) -> float:
        if self.reading.backtest is None or self._slots is None:
            return 0.0
        timeline = Timeline.of(self._slots, horizon.zone)
        is_given = timeline.find(Spans.of(horizon, timeline).unit)[1].all()
        return 0.0 if is_given else DEVIATION_PER_ERROR * self.reading.backtest.error

    def day_shape(self, horizon: Horizon) -> Floats | None:
        if self._archive.has("day_shape"):
            return self._archive.array("day_shape")
        if self._slots is None or self._slots.grain != "hour" or not self.reading.impressions:
            return None
        history = self._history(Timeline.of(self._slots, horizon.zone))
        return history.day_shape(self._archive.array("slot_impressions"))

    def joined(self, seen: Iterable[Seen] | AllSeen, horizon: Horizon, until: datetime) -> Self:
        """Adds the traffic that decisions showed after the file's end and before `until`."""
        if self._slots is None or self._slots.grain not in ("hour", "day"):
            return self
        seen = seen if isinstance(seen, AllSeen) else AllSeen.of(seen)
        joined = join_archive(self._archive, self._slots, self._places, seen, horizon, until)
        return type(self)(joined)

    def _forecast(
        self,
        timeline: Timeline,
        spans: Spans,
        columns: dict[str, Column],
        traffic: "csr_array[np.float64]",
    ) -> Forecast:
        """Whichever `columns` are asked for, their rows add up to one base forecast."""
        history, places = self._history(timeline), self._base_features(timeline)
        base, base_traffic = self._traffic(set(places.values()))
        made = forecast(history, base_traffic, [c.codes for c in base.values()], spans.unit)
        shared = {
            name: places[at] for name in columns if (at := self._places.get(name, -1)) in places
        }
        both = (np.r_[columns[name].codes, base[own].codes] for name, own in shared.items())
        segment, members = grouped(both, traffic.shape[1] + base_traffic.shape[1])
        of_rows, of_base = np.split(segment, [traffic.shape[1]])
        if len(shared) == len(columns):
            return made.merge(np.argsort(of_rows)[of_base], len(of_rows))
        finer = forecast(history, traffic, [c.codes for c in columns.values()], spans.unit)
        return finer.reconcile(made.merge(of_base, len(members)), of_rows)

    def _base_features(self, timeline: Timeline) -> dict[int, str]:
        """Returns, by place, the features with the fewest values, as many as there is room for."""
        sizes = {
            place: (column.distinct or 0) + bool(column.missing)
            for place, column in enumerate(self._features)
            if not column.multi_valued
        }
        ranked = sorted(sizes, key=lambda place: sizes[place])
        cells = 7 * timeline.per_day * np.cumprod([float(sizes[place]) for place in ranked])
        return {
            at: fold(self._features[at].name) for at in compress(ranked, cells <= MAX_BASE_CELLS)
        }

    def _has_price(self) -> Mask:
        """Marks the entries that have a market price of their own."""
        known: Mask = np.isfinite(self._archive.array("entry_cpm"))
        if self._direct_sales is None:
            return known
        columns = self._columns({fold(test["feature"]) for test in tests_in(self._direct_sales)})
        entries = Rows.from_masses(columns, np.ones((1, len(known))))
        return known & ~entries.matching(self._direct_sales)

    def _columns(self, features: set[str], of: str = "") -> dict[str, Column]:
        """Returns the features' columns, by entry or by the rows `of` the sample."""
        return {
            name: Column(
                list(map(tuple, self._archive.json(f"cells/{place}"))),
                self._archive.array(f"{of}codes/{place}"),
            )
            for name, place in self._places.items()
            if name in features
        }

    @cached_property
    def _slots(self) -> Slots | None:
        stored = self._archive.json("slots")
        if stored is None:
            return None
        starts = self._archive.array("slot_starts")
        return Slots(stored["grain"], starts, stored["zone"], tuple(stored["unseen"]))

    @cached_property
    def _places(self) -> dict[str, int]:
        """Maps folded names to features. `Ad unit` is also `ad_unit`, which needs no quotes."""
        places = {fold(column.name): index for index, column in enumerate(self._features)}
        for index, column in enumerate(self._features):
            if " " in column.name:
                places.setdefault("_".join(names.words(column.name)), index)
            if column.source and names.bare(column.source) == column.name:
                places.setdefault(fold(column.source), index)
        return places

    def _traffic(self, features: set[str]) -> tuple[dict[str, Column], "csr_array[np.float64]"]:
        """Returns these features' distinct combinations, and their impressions: slots x rows."""
        columns = self._columns(features)
        counts, slot = self._archive.array("entry_impressions"), self._archive.array("entry_slots")
        if MARKET in features:
            cpm, known = self._archive.array("entry_cpm"), self._has_price()
            if not known.all():
                segment = grouped((column.codes for column in columns.values()), len(counts))[0]
                entry, cpm, counts = impute_prices(cpm, known, segment, counts)
                columns = {name: column.take(entry) for name, column in columns.items()}
                slot = slot[entry]
            columns[MARKET] = price_column(significant(cpm), counts)
        row, members = grouped((column.codes for column in columns.values()), len(counts))
        slots = 1 if self._slots is None else len(self._slots.starts)
        traffic = csr_array((counts, (slot, row)), shape=(slots, len(members)))
        return {name: column.take(members) for name, column in columns.items()}, traffic

    def _derived(self, features: set[str]) -> list[str]:
        known = {"hour": ["hour", "weekday"]}.get(self.reading.grain or "", ["weekday"])
        return [name for name in known if name in features and name not in self._places]

    def _history(self, timeline: Timeline) -> History:
        by_slot = self._archive.array("slot_impressions")
        return History.of(timeline, by_slot, self.reading.grain in ("hour", "day"))

    def _by_hours(self) -> dict[float, Shares] | None:
        if self._slots is None or not self.has_users():
            return None
        is_joined = self._archive.has("users_hours")
        whole = self._archive.json("users_hours") if is_joined else self._slots.hours
        return {
            STEP_HOURS.get(step, whole): {int(visits): share for visits, share in shares.items()}
            for step, shares in self._archive.json("users").items()
        }

    def _per_user(
        self, horizon: Horizon, span_days: float | None
    ) -> tuple[Shares | None, list[str]]:
        if self._archive.has("users_hours"):
            hours = self._archive.json("users_hours")
        else:
            hours = 24 * (span_days or 1) if self._slots is None else self._slots.hours
        return per_user(self._archive.json("users"), hours, horizon)


class _Values(Mapping[str, Iterable[str]]):
    """It maps each feature to its values, which are unpacked only when they are asked for."""

    def __init__(self, archive: Archive, places: Mapping[str, int]) -> None:
        self._archive, self._places = archive, places

    def __getitem__(self, name: str) -> list[str]:
        cells: list[Any] = self._archive.json(f"cells/{self._places[name]}")
        return list(dict.fromkeys(value for cell in cells for value in cell))

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
