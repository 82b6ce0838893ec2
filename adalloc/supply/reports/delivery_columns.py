"""Which columns of a delivery report name the lines, and which count what they delivered."""

import re
from collections.abc import Collection
from typing import NamedTuple

from adalloc.schema.notice import WarningList, notice_of
from adalloc.supply.reports import names
from adalloc.supply.reports.options import ReadOptions, ReportOptions
from adalloc.supply.reports.roles import RoleFinder, Roles
from adalloc.tables.grid import Row
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import number_readings, spell_id
from adalloc.tables.table import Table
from adalloc.targeting import fold

_BUYER = re.compile("advertiser|client|customer|account|brand|agency|order", re.IGNORECASE)
_ID = re.compile(r"(?:(.+) )?(?:id|io|ref|no|number)")
_OF_ANY_LINE = (None, "gam", "dfp", "external", "ad server")
_SERVED = re.compile(
    r"(?:(?:ads?|total|units|quantity|qty|impressions|imps) )?"
    r"(?:served|delivered|delivery|actuals?|yesterday|today)"
    r"(?: impressions| imps| units| yesterday| today)?"
)


class LineColumns(NamedTuple):
    name: int | None
    external_id: int | None


def find_roles(
    table: Table, preamble: list[Row], options: ReadOptions, warnings: WarningList
) -> Roles:
    """A wrong count bills wrongly, so a doubt that a supply would warn of is refused here."""
    if options.count_column is None and not options.add_counts:
        options = options.model_copy(update=_settle_count(table, options))
    guesses = WarningList()
    roles = RoleFinder(table, preamble, options, guesses).roles()
    warnings += [text for text in guesses if "features" not in notice_of(text).parameters]
    if roles.rivals and names.is_plain_count(table.headers[roles.count or 0]):
        roles.rivals = [c for c in roles.rivals if names.count_rank(table.headers[c]) == 1] or None
    return roles


def _settle_count(table: Table, options: ReadOptions) -> dict[str, object]:
    """Returns options that name the count, or that leave out what cannot be it."""
    ignored = {names.column_named(table.headers, name, "ignore") for name in options.ignore}
    numeric = [table.headers[c] for c in list_amounts(table) if c not in ignored]
    ranks = {header: rank for header in numeric if (rank := names.count_rank(header)) is not None}
    doubtful = list(filter(names.is_not_delivery, numeric))
    served = [header for header in numeric if _SERVED.fullmatch(names.phrase(header))]
    sure = [h for h, rank in ranks.items() if rank < 2 and h not in doubtful + served]
    if len(served) == 1 and not sure:
        return {"count_column": served[0]}
    unnamed = [h for h in numeric if not (names.is_label(h) or names.is_measure(h))]
    # Any word may say that impressions are only promised, so no list of such words is enough.
    may_be_goal = not any(map(names.is_plain_count, sure)) and any(
        h not in doubtful and not names.event_of(h) for h in unnamed
    )
    is_clear = not may_be_goal if sure else not (doubtful or names.SUBSET_RANK in ranks.values())
    if is_clear and not served:
        return {"ignore": [*options.ignore, *doubtful]}
    if len(counts := [*ranks, *unnamed]) == 1 and names.is_running_total(counts[0]):
        return {"count_column": counts[0]}  # The next step asks how to read it.
    raise refusal(
        "it is not clear which column counts each row's delivered impressions, and not a goal, a"
        " part or a total so far; set `count_column` to the one that does:"
        f" {show_all(dict.fromkeys(sure + served + counts + doubtful))}",
        "count_column",
    )


def keep_line_columns(table: Table, roles: Roles, options: ReportOptions) -> LineColumns:
    """Makes labels of the columns that may name lines, and returns those that the user chose."""
    told: list[int | None] = []
    for parameter in ("bid_column", "id_column"):
        name = getattr(options, parameter)
        is_told = name is not None and fold(name) != "none"
        told.append(None if not is_told else names.column_named(table.headers, name, parameter))
        if told[-1] in roles.having("time") + roles.having("count"):
            raise refusal(f"column {show(name)} holds no names", parameter)
    titled = [column for column, header in enumerate(table.headers) if names.is_line(header)]
    roles.of |= {column: "feature" for column in (*titled, *told) if column is not None}
    return LineColumns(*told)


def find_lines(
    table: Table,
    roles: Roles,
    told: LineColumns,
    options: ReportOptions,
    known_names: Collection[str],
    known_ids: Collection[str],
    warnings: WarningList,
) -> LineColumns:
    """A header that speaks of line items comes first, then how many known lines a column names."""
    headers, taken = table.headers, roles.having("time") + roles.having("count")
    free = [c for c, header in enumerate(headers) if header and c not in taken]
    if options.id_column and told.external_id is None:
        known_ids, free = (), [c for c in free if "id" not in names.words(headers[c])]
    free = [c for c in free if not (roles.of[c] == "measure" and names.is_measure(headers[c]))]
    cells = {c: {fold(spell_id(text)) for text in table.texts(c)} - {""} for c in free}
    titled = {c: names.is_label(headers[c]) for c in free if names.is_line(headers[c])}
    kinds = {c: 0 if c in titled else 2 if _BUYER.search(headers[c]) else 1 for c in free}

    def choose(known: Collection[str], columns: list[int], parameter: str) -> int | None:
        wanted = set(map(fold, known))
        hits = {c: found for c in columns if (found := cells[c] & wanted)}
        ranked = sorted(hits, key=lambda c: (kinds[c], -len(hits[c]), -len(cells[c])))
        rivals = [c for c in ranked[1:] if len(hits[c]) >= len(hits[ranked[0]])]
        if any(hits[c] != hits[ranked[0]] for c in rivals):
            listed = show_all(headers[c] for c in (ranked[0], *rivals))
            message = f"the columns {listed} all name bids; choose one with `{parameter}`"
            raise refusal(message, parameter)
        return ranked[0] if ranked else None

    name, external_id = told
    of_ids, of_names = ([c for c in titled if titled[c] == is_id] for is_id in (True, False))
    if external_id is None:
        # Another thing's number, such as a creative's, may equal a line's by chance.
        wanted, phrases = set(map(fold, known_names)), {c: names.phrase(headers[c]) for c in free}
        naming = [c for c in free if cells[c] & wanted and kinds[c] < 2]
        owners = {*_OF_ANY_LINE, *(phrases[c].removesuffix(" name") for c in naming)}
        numbered = {c: found[1] for c in free if (found := _ID.fullmatch(phrases[c]))}
        plain = [c for c in free if c in titled or numbered.get(c, "") in owners]
        external_id = choose(known_ids, plain, "id_column")
    if name is None and external_id is not None:
        name = next((c for c in of_names if c != external_id), None)
    if name is None:
        # Beside the lines' own, a buyer's name would only charge its other lines to this one.
        has_lines = (
            external_id is not None or choose(known_names, of_names, "bid_column") is not None
        )
        buyers = [c for c in free if has_lines and kinds[c] == 2]
        others = [c for c in free if c not in (external_id, *buyers)]
        name = choose(known_names, others, "bid_column")
        if name is not None and name not in titled and of_names:
            warnings.add(
                "bid_column_assumed",
                f"Lines were told by {show(headers[name])}, because {show(headers[of_names[0]])}"
                " names none of the book's. To change that, set `bid_column`.",
                columns=[headers[name]],
                parameters=["bid_column"],
            )
    if name is None and external_id is None:
        external_id = choose(known_ids, free, "id_column")
    if name is None and external_id is None:
        message = f"no column holds the ids of the book's bids, such as {show_all(known_names, 3)}"
        raise refusal(message, "bid_column")
    if external_id is None:
        external_id = next((c for c in of_ids if c != name), None)
    return LineColumns(name, external_id)


def list_amounts(table: Table) -> list[int]:
    """Returns the columns that hold numbers, and not times."""
    return [
        column
        for column, header in enumerate(table.headers)
        if header and not (names.is_time(header) or names.is_hour(header))
        for cells in [table.sample(column)[:200]]
        if 2 * sum(bool(number_readings(cell)) for cell in cells) > len(cells)
    ]
