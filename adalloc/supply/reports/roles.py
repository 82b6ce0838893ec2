"""What each column of a supply file is for."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.reports.cells import holds_key_values
from adalloc.supply.reports.counts import FLAGS
from adalloc.supply.reports.measures import FEW_VALUES, Numbers
from adalloc.supply.reports.options import ReadOptions
from adalloc.supply.reports.reading import Role
from adalloc.supply.reports.revenue import revenue_columns
from adalloc.supply.reports.steps import step_formatter
from adalloc.tables.dates import DAY_NAME, clock_reading, time_readings
from adalloc.tables.grid import BLANKS, ERRORS, Row
from adalloc.tables.limits import MAX_DISTINCT
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import is_quantity, number_readings
from adalloc.tables.table import Table
from adalloc.targeting import fold

ROWS_TO_SHOW_AN_ID = 1_000
"""In a shorter log, a column of distinct values may well be a feature."""


@dataclass
class Roles:
    """Roles name columns by their place in the file."""

    of: dict[int, Role] = field(default_factory=dict)
    count: int | None = None
    added: list[int] = field(default_factory=list)
    """It holds columns that are added to the count."""
    rivals: list[int] | None = None
    """If the count is a guess, these other columns could be it."""
    time: int | None = None
    spell_time: Callable[[str], str] | None = None
    """It writes out times that are numbered from the report's start."""
    hour: int | None = None
    user: int | None = None
    page: int | None = None
    viewable: int | None = None
    clicks: int | None = None
    revenue: list[int] = field(default_factory=list)
    """It holds the columns that could give market prices, the likeliest first."""

    def having(self, role: Role) -> list[int]:
        return sorted(column for column, held in self.of.items() if held == role)


class RoleFinder:
    def __init__(
        self, table: Table, preamble: list[Row], options: ReadOptions, warnings: WarningList
    ) -> None:
        self._table, self._options, self._warnings = table, options, warnings
        self._headers = table.headers
        self._samples: list[list[str]] = []
        self._spellers = []
        for column, header in enumerate(table.headers):
            cells = [cell for cell in table.sample(column) if cell.casefold() not in BLANKS]
            if any(cell.casefold() not in ERRORS for cell in cells):
                cells = [cell for cell in cells if cell.casefold() not in ERRORS]
            self._spellers.append(spell := step_formatter(header, cells, preamble))
            self._samples.append(list(map(spell, cells)) if spell else cells)
        self._numbers = Numbers(table, self._samples)
        self._roles = Roles()

    def roles(self) -> Roles:
        options, roles = self._options, self._roles
        self._refuse_days_as_columns()
        for name in options.ignore:
            self._tell("ignore", name, "ignored")
        for parameter in ("features", "multi_valued", "single_valued"):
            for name in getattr(options, parameter):
                self._tell(parameter, name, "feature")
        roles.count = self._tell("count_column", options.count_column, "count")
        roles.time = self._tell("time_column", options.time_column, "time")
        roles.hour = self._tell("hour_column", options.hour_column, "time")
        roles.user = self._tell("user_column", options.user_column, "user")
        roles.page = self._tell("page_column", options.page_column, "id")
        roles.viewable = self._tell("viewable_column", options.viewable_column, "measure")
        roles.clicks = self._tell("click_column", options.click_column, "measure")
        revenue = self._tell("revenue_column", options.revenue_column, "measure")
        added = [self._tell("add_counts", name, "count") for name in options.add_counts]
        if options.time_column is None:
            roles.time = self._give(self._time(), "time")
        roles.spell_time = None if roles.time is None else self._spellers[roles.time]
        if options.hour_column is None and roles.time is not None:
            roles.hour = self._give(self._hour(roles.time), "time")
        if roles.hour is not None and roles.time is None:
            raise refusal("`hour_column` needs a column of dates beside it", "hour_column")
        if options.count_column is None:
            roles.count = self._give(self._count(), "count")
        if added and roles.count is None:
            raise refusal("`add_counts` needs a count column to add to", "add_counts")
        roles.added = [column for column in roles.having("count") if column != roles.count]
        if options.user_column is None:
            roles.user = self._give(self._user(), "user")
        if options.page_column is None:
            pages = (c for c in self._free() if names.is_page_view(self._headers[c]))
            roles.page = self._give(next(pages, None), "id")
        if options.viewable_column is None:
            roles.viewable = self._give(self._event("viewable"), "measure")
        if options.click_column is None:
            roles.clicks = self._give(self._event("clicks"), "measure")
        untold = self._free()
        for column in untold:
            roles.of[column] = self._other(column)
        if roles.count is not None:
            self._find_measures([c for c in untold if roles.of[c] == "feature"], roles.count)
        if options.revenue_column is None:
            roles.revenue = revenue_columns({c: self._headers[c] for c in roles.having("measure")})
        elif revenue is not None:
            roles.revenue = [revenue]
        if roles.count is None and options.count_column is None:
            self._warn_of_possible_counts()
        return roles

    def _tell(self, parameter: str, name: str | None, role: Role) -> int | None:
        if name is None or (fold(name) == "none" and parameter.endswith("_column")):
            return None
        column = names.column_named(self._headers, name, parameter)
        if self._roles.of.setdefault(column, role) != role:
            raise refusal(f"`{parameter}` gives column {show(name)} a second role", parameter)
        return column

    def _give(self, column: int | None, role: Role) -> int | None:
        if column is not None:
            self._roles.of[column] = role
        return column

    def _free(self) -> list[int]:
        return [column for column in range(len(self._headers)) if column not in self._roles.of]

    def _mostly(self, column: int, reads: Callable[[str], object]) -> bool:
        sample = self._samples[column][:200]
        return 2 * sum(bool(reads(cell)) for cell in sample) >= len(sample) > 0

    def _named(self, columns: Sequence[int]) -> str:
        return show_all(self._headers[column] for column in columns)

    def _refuse_days_as_columns(self) -> None:
        dated = [name for name in self._headers if time_readings(name) and not name.isdigit()]
        if len(dated) > 1:
            raise refusal(
                f"the file has a column for each date ({show_all(dated, 2)}); export it with one"
                " column of dates and one of impressions"
            )

    def _count(self) -> int | None:
        added, ranks = self._roles.having("count"), {}
        for column in self._free() + added:
            rank = names.count_rank(self._headers[column])
            is_flag = rank == names.SUBSET_RANK and set(self._samples[column]) <= {"0", "1"}
            # A column called Impressions is the count even if its cells turn out unreadable.
            is_sure = rank == 0 and names.phrase(self._headers[column]) != "impression"
            if rank is not None and not is_flag and (is_sure or self._mostly(column, _is_count)):
                ranks[column] = rank
        if min(ranks.values(), default=names.SURE_RANKS) >= names.SURE_RANKS:
            if added or self._is_log():
                return added[0] if added else None
            if not ranks:
                return self._unnamed_count()
        best = min(ranks, key=lambda column: (ranks[column], column not in added))
        tied = [column for column in ranks if ranks[column] == ranks[best]]
        if len(tied) > 1 and ranks[best] < names.SURE_RANKS and best not in added:
            best = self._sum_among(tied)
        rivals = [
            column
            for column in sorted(ranks, key=lambda column: ranks[column])
            if column not in (best, *added) and not names.is_unfilled(self._headers[column])
            if ranks[column] < names.SURE_RANKS or ranks[best] >= names.SURE_RANKS
        ]
        if best not in added and (rivals or ranks[best] > 1):
            self._roles.rivals = rivals
        return best

    def _sum_among(self, tied: list[int]) -> int:
        if (found := self._numbers.sum_among(tied)) is not None:
            return found
        remedy = "choose with `count_column`, or name each in `add_counts` to add them up"
        if len({fold(self._headers[column]) for column in tied}) < len(tied):
            remedy = "give each its own name, or save tables that stand side by side apart"
        message = f"any of {self._named(tied)} could count the impressions; {remedy}"
        raise refusal(message, "count_column")

    def _is_log(self) -> bool:
        """Tells whether rows have ids of their own, or times finer than any report's."""
        time = self._roles.time
        cells = [] if time is None else self._samples[time][:200]
        stamps = [stamp for cell in cells for stamp in time_readings(cell).values()]
        return any(stamp.moment.minute % 15 or stamp.moment.second for stamp in stamps) or any(
            (names.is_row_id(header) and names.phrase(header) != "index")
            or names.is_address(header)
            or names.is_page_view(header)
            or (names.is_user(header) and not self._names_kinds(column))
            for column, header in enumerate(self._headers)
        )

    def _unnamed_count(self) -> int | None:
        named = [column for column in self._free() if self._headers[column]]
        unknown = [c for c in named if not self._is_named_measure(c)]
        numbers = [column for column in unknown if self._numbers.could_measure(column)]
        labels = [c for c in unknown if c not in numbers] + self._roles.having("feature")
        count = self._numbers.unnamed_count(self._roles.having("time"), labels, numbers)
        self._roles.rivals = None if count is None else []
        return count

    def _find_measures(self, columns: list[int], count: int) -> None:
        roles = self._roles
        numbers = [column for column in columns if self._numbers.could_measure(column)]
        labels = [c for c in roles.having("feature") + roles.having("time") if c not in numbers]
        if found := self._numbers.measures(labels, numbers, count, roles.having("measure")):
            roles.of.update(dict.fromkeys(found, "measure"))
            self._warnings.add(
                "measures_assumed",
                f"The numbers in {self._named(found)} were read as measures, which are not counted"
                " and cannot be targeted. To target one, name it in `features`.",
                columns=[self._headers[column] for column in found],
                parameters=["features"],
            )

    def _is_named_measure(self, column: int) -> bool:
        header = self._headers[column]
        is_counted = self._roles.count is not None and names.count_rank(header) is not None
        return (names.is_measure(header) or (is_counted and not names.is_label(header))) and (
            not self._samples[column] or self._mostly(column, _is_quantity)
        )

    def _time(self) -> int | None:
        def is_written_out(cell: str) -> bool:
            found = [] if number_readings(cell) else list(time_readings(cell).items())
            return any(order is None or "." not in cell or ":" in cell for order, _ in found)

        named = [column for column in self._free() if names.is_time(self._headers[column])]
        named += [c for c in self._free() if self._spellers[c] and c not in named]
        found = [c for c in named if self._mostly(c, time_readings)]
        if unnamed := not found:
            found = [c for c in self._free() if self._mostly(c, is_written_out)]
        if not found and len(found := list(filter(self._holds_compact_dates, self._free()))) != 1:
            return self._unreadable_time(named)
        fullest = max(len(self._samples[column]) for column in found)
        # All traffic has a time, so a column with many blanks is the time of something else.
        fineness = {c: self._fineness(c) for c in found if len(self._samples[c]) >= 0.8 * fullest}
        best = max(fineness, key=lambda column: fineness[column])
        rivals = [c for c in fineness if c != best and fineness[c][0] == fineness[best][0]]
        if unnamed and rivals:
            raise refusal(
                f"any of {self._named(found)} could say when the traffic came; choose with"
                " `time_column`, or set it to none",
                "time_column",
            )
        if unnamed or rivals:
            self._warnings.add(
                "time_column_assumed",
                f"Times were read from {self._named([best])}"
                + (f", not from {self._named(rivals)}" if rivals else "")
                + ". To change that, set `time_column`.",
                columns=[self._headers[best]],
                parameters=["time_column"],
            )
        self._roles.of.update(dict.fromkeys(set(found) - {best}, "ignored"))
        return best

    def _holds_compact_dates(self, column: int) -> bool:
        """20270304 could be any number, unless the header speaks of a date."""
        return "date" in names.words(self._headers[column]) and self._mostly(
            column, lambda cell: len(cell) >= 8 and cell.isdigit() and time_readings(cell)
        )

    def _fineness(self, column: int) -> tuple[int, bool]:
        """Hours beat days, and days weeks; then a written time beats a Unix one."""
        stamps = [s for cell in self._samples[column][:200] for s in time_readings(cell).values()]
        usual = Counter(stamp.precision for stamp in stamps).most_common(1)[0][0]
        coarse = {"week", "month"} & {usual, *names.words(self._headers[column])}
        level = 0 if coarse else 2 if any(s.moment.hour or s.moment.minute for s in stamps) else 1
        return level, not self._mostly(column, number_readings)

    def _unreadable_time(self, named: list[int]) -> int | None:
        """Finds a column that must hold the dates, so that reading it says what is wrong."""
        for column in named:
            says_date = {"date", "datetime", "timestamp"} & set(names.words(self._headers[column]))
            if says_date or self._options.time_format or not self._table.rows:
                return column
        return None

    def _hour(self, time: int) -> int | None:
        if (
            self._samples[time]
            and self._mostly(time, time_readings)
            and self._fineness(time)[0] > 1
        ):
            return None
        hours = [column for column in self._free() if names.is_hour(self._headers[column])]
        return next((column for column in hours if self._mostly(column, clock_reading)), None)

    def _user(self) -> int | None:
        found = [c for c in self._free() if names.is_user(self._headers[c]) and self._samples[c]]
        if self._roles.count is not None:  # a report's few device ids are kinds of device
            found = [c for c in found if "device" not in names.phrase(self._headers[c])]
        found = [column for column in found if not self._names_kinds(column)]
        found.sort(key=lambda column: "device" in names.phrase(self._headers[column]))
        if len(found) > 1:
            self._warnings.add(
                "user_column_assumed",
                f"Users were told apart by {self._named(found[:1])}, not by"
                f" {self._named(found[1:])}. To change that, set `user_column`.",
                columns=[self._headers[found[0]]],
                parameters=["user_column"],
            )
        return found[0] if found else None

    def _event(self, kind: str) -> int | None:
        """Of several, `Ad server clicks` goes with `Ad server impressions`."""
        count = self._roles.count
        beside = set() if count is None else set(names.words(self._headers[count]))
        found = [c for c in self._free() if names.event_of(self._headers[c]) == kind]
        found = [c for c in found if self._mostly(c, lambda t: _is_count(t) or fold(t) in FLAGS)]
        return min(
            found, key=lambda c: len(beside ^ {*names.words(self._headers[c])}), default=None
        )

    def _names_kinds(self, column: int) -> bool:
        """Tells whether a column such as `user` holds a few kinds of user, and not their ids."""
        kinds, words = set(self._samples[column]), names.words(self._headers[column])
        are_words = "id" not in words and all(kind.isalpha() and len(kind) > 1 for kind in kinds)
        is_repetitive = len(kinds) <= 3 and len(self._samples[column]) > 2 * len(kinds)
        return is_repetitive and (are_words or "device" in words)

    def _other(self, column: int) -> Role:
        header, sample, rows = self._headers[column], self._samples[column], self._table.rows
        if not header:
            if sample:
                self._warnings.add(
                    "column_unnamed", f"Column {column + 1} has no name, and was left out."
                )
            return "ignored"
        if self._is_named_measure(column):
            return "measure"
        is_weekday = names.phrase(header) in ("weekday", "day of week", "day")
        if is_weekday and self._roles.time is not None and self._mostly(column, DAY_NAME.fullmatch):
            return "ignored"
        is_user = names.is_user(header) and self._roles.user is not None
        if is_user or names.is_address(header) or names.is_page_view(header):
            return "id"
        is_log = self._roles.count is None
        nearly_unique = len(set(sample)) > 0.9 * len(sample) and not holds_key_values(sample)
        # A request's id comes again with each of its impressions.
        is_varied = is_log and len(set(sample)) > max(FEW_VALUES, 0.25 * len(sample))
        if (nearly_unique or is_varied) and names.is_row_id(header):
            return "id"
        suspect = nearly_unique and is_log and rows >= ROWS_TO_SHOW_AN_ID
        distinct = self._table.distinct(column) if suspect or rows > MAX_DISTINCT else 0
        if suspect and distinct > 0.8 * rows and not any("," in cell for cell in sample):
            return "id"
        if distinct > MAX_DISTINCT:
            self._warnings.add(
                "too_many_values",
                f"Column {show(header)} has more than the limit of {MAX_DISTINCT:,} distinct"
                " cells, and was left out.",
                columns=[header],
            )
            return "ignored"
        return "feature"

    def _warn_of_possible_counts(self) -> None:
        roles = self._roles
        is_surely_log = roles.having("id") or roles.user is not None or self._is_log()
        numeric = [
            column
            for column in roles.having("feature") + roles.having("measure")
            if self._mostly(column, number_readings)
            and "id" not in names.words(header := self._headers[column])
            and (not is_surely_log or (names.count_rank(header) or 0) >= names.SURE_RANKS)
        ]
        if numeric:
            self._warnings.add(
                "count_column_assumed",
                "No column is named like a count of impressions, so each row was read as one. If"
                f" one of {self._named(numeric)} counts them, set `count_column`: the total is then"
                " that column's sum.",
                columns=[self._headers[column] for column in numeric],
                parameters=["count_column"],
            )


def _is_quantity(cell: str) -> bool:
    return is_quantity(cell) or cell.casefold() in ERRORS | {"true", "false"}


def _is_count(cell: str) -> bool:
    return bool(number_readings(cell)) or cell.casefold() in ERRORS
