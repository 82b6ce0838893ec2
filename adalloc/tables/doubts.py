"""What a cell leaves open, in any table: the decimal mark, and the order of day and month.

Readers bring the evidence that their kind of table has. The decision and its wording are here.
"""

from collections.abc import Collection, Mapping, Sequence

from adalloc.schema.notice import WarningList
from adalloc.tables.dates import Readings
from adalloc.tables.notes import refusal, show
from adalloc.tables.numbers import Decimal, is_ambiguous, number_readings
from adalloc.tables.options import DateOrder


def guess_decimal(texts: Collection[str], has_fraction: bool) -> Decimal | None:
    """Prices have fractions and counts are whole, so 1,234 and 1.234 cannot share a column."""
    has_point = {"." in text for text in texts if is_ambiguous(number_readings(text))}
    return None if len(has_point) > 1 else "point" if has_fraction in has_point else "comma"


def warn_of_decimal(header: str, text: str, mark: Decimal, warnings: WarningList) -> None:
    readings = number_readings(text)
    read = readings.pop(mark)
    warnings.add(
        "decimal_assumed",
        f"In column {show(header)}, {show(text)} was read as {read:.10g}. To read it as"
        f" {readings.popitem()[1]:.10g}, set `decimal`.",
        columns=[header],
        parameters=["decimal"],
    )


def choose_order(
    readings: Mapping[str, Readings],
    orders: Sequence[DateOrder],
    likely: DateOrder | None,
    header: str,
    warnings: WarningList,
    style: str = "%d %B %Y",
) -> DateOrder:
    """Chooses between two `orders`, and refuses the table if nothing speaks for either."""
    dates = {text: [r[o].moment for o in orders if o in r] for text, r in readings.items()}
    if not (doubtful := [text for text, moments in dates.items() if len(set(moments)) > 1]):
        return orders[0]
    if not likely and "dmy" in orders and all(text.count(".") >= 2 for text in doubtful):
        likely = "dmy"  # The countries that write dates with points put the day first.
    cell, spelt = show(doubtful[0]), [f"{moment:{style}}" for moment in dates[doubtful[0]]]
    if not likely:
        raise refusal(
            f"in column {show(header)}, {cell} may be {' or '.join(spelt)}; set `date_order` to"
            f" {' or '.join(orders)}",
            "date_order",
        )
    warnings.add(
        "date_order_assumed",
        f"In column {show(header)}, {cell} was read as {spelt[orders.index(likely)]}. To change"
        " that, set `date_order`.",
        columns=[header],
        parameters=["date_order"],
    )
    return likely
