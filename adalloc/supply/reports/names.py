"""What a column's header says about it."""

import re
from collections.abc import Sequence

from adalloc.schema.parsing import suggestion
from adalloc.tables.notes import refusal, show, show_all
from adalloc.targeting import fold

_VENDOR_PREFIX = re.compile(r"^(dimension|dimensionattribute|column)\.", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+|%")


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


_IMPRESSIONS = _set(
    "impressions impression impr imprs imps imp impressionen impresiones impressões impressioni"
    " einblendungen vertoningen affichages"
)
_WHOLE = _set(
    "total all forecast forecasted available num number of no count n sum daily line item level ad"
    " k thousands millions 000 in s"
)
_SUBSET = _set(
    "viewable measurable measured eligible unfilled view unique invalid targeted video companion"
    " downloaded dropped blank passback goal booked reserved"
)
_OTHER_COUNTS = _set(
    "count n cnt volume avails inventory supply traffic forecast views pageviews page_views"
    " requests ad_requests total_ad_requests total_requests opportunities weight total anzahl"
)
_STAND_INS = (
    _set("views pageviews screenviews"),
    _set("hits actions"),
    _set("sessions visits"),
    _set("users visitors"),
)
"""Web analytics counts these, from the nearest to impressions to the furthest."""
_PLAIN = _WHOLE | _set("nb ga page screen")
_LABELS = _set(
    "id ids code no number zip postal postcode dma metro region city country geo age gender"
    " year quarter month week day weekday hour minute width height w h size version position pos"
    " slot tier level type class category group segment priority status depth floor"
)
_OVERLAPPING = _set(
    "placement placements segment segments audience audiences labels interest interests affinity"
)
_RATES = _set("% rate rates percent percentage pct ratio per avg average cpm ecpm rpm ctr share")
_MEASURES = _RATES | _set(
    "revenue revenues rev earnings income cost costs spend spent price click clicks clicked"
    " conversion conversions conv cpc cpa ecpc viewable measurable viewability micros"
    " requests umsatz klicks clics unfilled"
)
_TIMES = _set(
    "date day time timestamp datetime ts dt hour week month period usec epoch datum tag zeit fecha"
    " jour data woche monat"
)
_TIME_QUALIFIERS = _set(
    "event impression request log report served ad utc gmt local and of year start starting stamp"
    " key at unix ms 2 created beginning index"
)
_HOURS = _set("hour hr hour_of_day hour_of_the_day time time_of_day stunde uhrzeit hora heure")
_USERS = _set(
    "user user_id userid uid user_uuid cookie cookie_id visitor visitor_id viewer_id device_id"
    " deviceid ifa idfa gaid aaid maid ppid publisher_provided_id user_hash visitorid cookieid"
)
_EVENTS = _set("impression imp event request auction bid row log record transaction")
_PAGE_VIEW = re.compile(
    r"(?:page ?(?:view|load|impression|request)|pv|view) ?(?:id|uuid|guid|key)|(?:page )?correlator"
)
_LINE = re.compile(r"(?:line ?items?|line|li|bid|werbebuchung)(?: id| no| number| name)?")
_VIEWABLE = re.compile(r"\b(?:viewables?|viewed|in ?view|sichtbare?)\b")
_CLICKS = re.compile(r"\b(?:clicks?|clicked|clickthroughs|klicks|clics)\b")
_ABOUT_EVENTS = _RATES | _set(
    "non not un time seconds id url revenue cost price conversions conversion invalid unique"
    " distribution type companion"
)
_RUNNING = re.compile(
    r"\b(?:cum|(?:ac)?[ck]umul\w*|running|(?:to|thru|through) date|so far|since|[fmqy]?td)\b"
)
_OF_DELIVERY = _set("server served delivered ads paid rendered")
_NOT_DELIVERY = _set(
    "goal goals contracted contract booked ordered reserved sold target planned scheduled expected"
    " projected forecast forecasted guaranteed budget budgeted cap remaining left undelivered"
    " shortfall purchased committed available lifetime ltd flight est estimated estimate limit"
    " max maximum promised owed"
)

SUBSET_RANK = 3
"""A column of this rank counts only some impressions, such as the viewable ones."""
SURE_RANKS = 4
"""Ranks of `count_rank` below this name a count whatever the table. The rest do so in a report."""


def bare(header: str) -> str:
    """Returns the header without Ad Manager's `Dimension.` or `Column.`."""
    return _VENDOR_PREFIX.sub("", header.strip()) or header.strip()


def words(header: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(bare(header))]


def phrase(header: str) -> str:
    """Returns the header's words: `AdUnitId`, `ad_unit_id` and `Ad unit ID` have the same."""
    return " ".join(words(header))


def column_named(headers: Sequence[str], name: str, parameter: str) -> int:
    for spelling in (fold, phrase):
        for index, header in enumerate(headers):
            if spelling(header) == spelling(name) != "":
                return index
    hint = suggestion(name, headers) or f"; the file has {show_all(headers)}"
    raise refusal(f"`{parameter}` names no column: {show(name)}{hint}", parameter)


def count_rank(header: str) -> int | None:
    """Returns how surely a column counts impressions: 0 is surest. None if it does not."""
    found = set(words(header))
    field = re.fullmatch(r"(?:\w+\.)+(\w+)", bare(header))
    if field and not (set(words(field[1])) <= _WHOLE or "value" in words(field[1])):
        found -= _IMPRESSIONS - set(words(field[1]))  # `imp.banner.w` is about an impression
    if found & (_RATES | {"id", "revenue", "price", "cost", "type", "time", "date"}):
        return None
    if found & _IMPRESSIONS:
        others = found - _IMPRESSIONS - _WHOLE
        return SUBSET_RANK if others & _SUBSET or " / " in header else 1 if others else 0
    if phrase(header) in _OTHER_COUNTS:
        return 2
    for nearness, nouns in enumerate(_STAND_INS):
        if found & nouns and "/" not in header and not found & {"max", "min"}:
            return SURE_RANKS + 2 * nearness + bool(found - nouns - _PLAIN)
    return None


def is_plain_count(header: str) -> bool:
    """Tells whether it names delivered impressions, with no word that could narrow or widen it."""
    return set(words(header)) <= _IMPRESSIONS | _WHOLE | _OF_DELIVERY


def is_stand_in(header: str) -> bool:
    """Tells whether it counts what web analytics does: views, visits or people."""
    return any(nouns.intersection(words(header)) for nouns in _STAND_INS)


def is_unfilled(header: str) -> bool:
    found = set(words(header))
    return "unfilled" in found and found.isdisjoint(_RATES)


def is_label(header: str) -> bool:
    """Tells whether numbers under it name something, as an id or an age does."""
    found = words(header)
    is_amount = found[:2] in (["number", "of"], ["no", "of"])
    return not (_LABELS.isdisjoint(found) or is_amount or (_RATES | {"count"}) & set(found))


def may_overlap(header: str) -> bool:
    """Tells whether an impression can be listed under several of its values."""
    return set(words(header)) - {"name", "id"} <= _OVERLAPPING and bool(
        _OVERLAPPING.intersection(words(header))
    )


def count_unit(header: str) -> int:
    """Returns 1,000 for `Impressions (000s)`, and the like."""
    found = set(words(header))
    return 10**6 if "millions" in found else 1000 if found & {"thousands", "000", "k"} else 1


def is_measure(header: str) -> bool:
    found = words(header)
    if header.strip().lower().startswith("column."):
        return True
    is_count = count_rank(header) in range(SURE_RANKS)
    return "id" not in found and (is_count or not _MEASURES.isdisjoint(found))


def is_time(header: str) -> bool:
    """Tells whether it names when the traffic came, unlike `Order start date`."""
    found = set(words(re.sub(r"\([YMDH/. :-]+\)", "", header, flags=re.IGNORECASE)))
    return bool(found & _TIMES or "created" in found) and found <= _TIMES | _TIME_QUALIFIERS


def is_hour(header: str) -> bool:
    return phrase(header) in _HOURS


def is_user(header: str) -> bool:
    return phrase(header) in _USERS


def is_line(header: str) -> bool:
    return bool(_LINE.fullmatch(phrase(header)))


def is_page_view(header: str) -> bool:
    return bool(_PAGE_VIEW.fullmatch(phrase(header)))


def event_of(header: str) -> str | None:
    """Returns `viewable` or `clicks` if it counts or flags those, row by row."""
    text = phrase(header)
    if _ABOUT_EVENTS.intersection(text.split()) or is_not_delivery(header):
        return None
    return "clicks" if _CLICKS.search(text) else "viewable" if _VIEWABLE.search(text) else None


def is_running_total(header: str) -> bool:
    return bool(_RUNNING.search(phrase(header)))


def is_not_delivery(header: str) -> bool:
    """Tells whether it is a goal, a total so far or an attribute, and not the row's own count."""
    found = set(words(header))
    is_attribute = header.strip().lower().startswith("dimensionattribute.")
    is_named = bool(found & _NOT_DELIVERY) or is_running_total(header) or {"all", "time"} <= found
    return "id" not in found and (is_attribute or is_named)


def is_row_id(header: str) -> bool:
    found = set(words(header))
    return bool(found & {"id", "uuid", "index", "row"}) and found <= _EVENTS | _set("id uuid index")


def is_address(header: str) -> bool:
    return "ip" in words(header)
