"""Which of the rows that are proposed as totals are dropped, and what the user is told."""

import numpy as np

from adalloc.arrays import Mask
from adalloc.schema.notice import WarningList
from adalloc.supply.reports.rows.sums import Evidence, Proposal, Sums
from adalloc.tables.notes import show
from adalloc.tables.totals import TOTAL_LABEL

_ENOUGH = {"labelled": Evidence.LABELLED, None: Evidence.LIKELY, "sums": Evidence.POSSIBLE}


def drop_totals(sums: Sums, told: str | None, warnings: WarningList) -> float | None:
    """Returns what the file says its total is, if it says so once."""
    rows, stated = sums.rows, []
    for proposal in sums.propose():
        found, evidence = proposal.rows & rows.kept, proposal.evidence
        if not found.any():
            continue
        is_dropped = evidence >= _ENOUGH[told]
        if evidence < Evidence.PLAIN and (is_dropped or told is None):
            _warn(sums, proposal._replace(rows=found), is_dropped, warnings)
        if is_dropped:
            stated += _list_grand_totals(sums, found)
            rows.drop(found, proposal.what)
    if suspect := sums.find_unproven():
        column, found = suspect
        text, header = sums.text(column, int(found.argmax())), sums.table.headers[column]
        warnings.add(
            "possible_total_kept",
            f"{show(text) if text else 'An empty cell'} in column {show(header)} was read as a"
            " value, because its rows do not add up the others. If they are totals, remove them:"
            f" that takes {rows.total(found):,.0f} impressions off {rows.total():,.0f}.",
            columns=[header],
        )
    return stated[0] if len(stated) == 1 and stated[0] > 0 else None


def warn_of_mismatch(stated: float | None, found: float, warnings: WarningList) -> None:
    if stated and abs(stated - found) > 1e-3 * stated:
        cause = "Rows that overlap overstate" if found > stated else "Missing rows understate"
        warnings.add(
            "total_mismatch",
            f"The rows add up to {found:,.0f} impressions, but the total row says {stated:,.0f}."
            f" {cause} the supply.",
        )


def _warn(sums: Sums, proposal: Proposal, is_dropped: bool, warnings: WarningList) -> None:
    label = ", ".join(filter(None, sums.texts(int(proposal.rows.argmax()))))
    which = f"for {show(label)}" if label else "with no label"
    if is_dropped:
        rows = "The row {} was" if proposal.rows.sum() == 1 else "Rows such as the one {} were"
        warnings.add(
            "total_row_assumed",
            f"{rows.format(which)} skipped as the sum of other rows. Read as traffic, that would"
            f" add {sums.rows.total(proposal.rows):,.0f} impressions. To change that, set `totals`"
            " to labelled.",
            parameters=["totals"],
        )
    else:
        warnings.add(
            "possible_total_kept",
            f"The row {which} may be a total of others, and was read as traffic. If it is one, set"
            f" `totals` to sums: that leaves {sums.rows.total(~proposal.rows):,.0f} impressions.",
            parameters=["totals"],
        )


def _list_grand_totals(sums: Sums, rows: Mask) -> list[float]:
    def is_grand(text: str) -> bool:
        return text in ("", "-") or bool(TOTAL_LABEL.fullmatch(text) and "sub" not in text.lower())

    bare = () if sums.is_log else np.flatnonzero(rows & sums.is_bare)[:50]
    return [float(sums.rows.counts[row]) for row in bare if all(map(is_grand, sums.texts(row)))]
