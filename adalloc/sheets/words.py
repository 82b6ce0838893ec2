"""The words that a bid sheet's cells hold, where a cell chooses among a few."""

import math
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

from adalloc.clock import STEP_HOURS
from adalloc.schema.notice import WarningList
from adalloc.tables.notes import show
from adalloc.tables.numbers import number_readings
from adalloc.tables.workbook import ErrorCell


class CellError(ValueError):
    """`column` is a term, or a place in the row."""

    def __init__(self, column: str | int, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.column, self.parameter = column, parameter


class Choice(NamedTuple):
    advice: str
    meanings: dict[str, str]

    def get(self, cell: str) -> str | None:
        return self.meanings.get(squeeze(cell))


@lru_cache(maxsize=4096)
def squeeze(text: str) -> str:
    """`Price priority`, `PRICE_PRIORITY` and `price-priority` are the same."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", text).casefold())


def _choice(advice: str, **spellings: str) -> Choice:
    return Choice(
        advice,
        {squeeze(w): meaning for meaning, words in spellings.items() for w in words.split(",")},
    )


LINE_TYPES = _choice(
    "Sponsorship, Standard, Price priority or House",
    sponsorship="sponsorship, sponsor, takeover, roadblock, share of voice, sov",
    standard="standard, guaranteed, reserved, firm, programmatic guaranteed, pg, standard high,"
    " standard normal, standard low, direct guaranteed",
    remnant="price priority, bulk, remnant, non-guaranteed, unguaranteed, not guaranteed,"
    " preemptible, preferred deal, preferred, pmp, private auction, best effort, backfill",
    network="network",
    house="house, house ad, house ads, in-house, filler, self promo",
    market="ad exchange, adx, adsense, admob, click tracking, click tracking only, bumper,"
    " open auction, open bidding",
)
STATUSES = _choice(
    "Active, or Paused to leave the line out",
    running="active, delivering, ready, live, running, approved, booked, signed, confirmed,"
    " scheduled, reserved, sold, won, closed won, contracted, in flight, started, not started,"
    " upcoming, enabled, io signed, trafficked, on, yes, y, true, on track, on pace, behind, ahead,"
    " at risk, underdelivering, overdelivering, "
    + ", ".join(
        f"{state} {thing}, {thing} {state}"
        for state in (
            "no",
            "need",
            "needs",
            "needed",
            "missing",
            "pending",
            "due",
            "late",
            "awaiting",
            "waiting on",
            "waiting for",
        )
        for thing in ("assets", "creative", "creatives", "tags", "artwork", "copy")
    ),
    extended="delivery extended, extended",
    held="paused, inactive",
    stopped="paused inventory released, canceled, cancelled, completed, complete, ended,"
    " finished, expired, archived, deleted, draft, pending, pending approval,"
    " disapproved, rejected, on hold, hold, stopped, suspended, lost, closed lost, proposal,"
    " proposed, pitched, tentative, verbal, pencilled, penciled, negotiating, negotiation,"
    " disabled, off, no, n, false",
)
RATE_TYPES = _choice(
    "CPM, vCPM, CPC, CPA, CPD or Flat",
    cpm="cpm, ecpm, net cpm, flat cpm, fixed cpm, per thousand, per mille, cost per thousand",
    vcpm="vcpm, viewable cpm, cpm viewable, cpvm, active view cpm",
    cpc="cpc, per click, click, cost per click",
    cpa="cpa, per action, per conversion",
    cost_per_day="cpd, per day, day, a day, daily, day rate, cost per day",
    fee="flat, flat fee, flat rate, fixed, fixed fee, fee, lump sum, cpf",
    free="added value, value add, av, bonus, free, no charge, foc",
)
GOAL_WORDS = _choice(
    "Impressions, Clicks, Viewable impressions or %, or else Lifetime, Daily or None",
    impressions="impressions, impression, imps, imp, impr",
    clicks="clicks, click",
    viewable="viewable impressions, viewable, viewable imps",
    conversions="conversions, actions",
    percent="%, percent, percentage, pct, % sov, sov, share of voice, % share of voice, % share,"
    " % of impressions, % of traffic, % of total impressions, % of remaining impressions",
    lifetime="lifetime, total, flight",
    daily="daily, per day, day, a day, impressions per day, imps per day, imps day",
    unlimited="none",
)
PACINGS = _choice(
    "even, front-loaded or asap",
    steady="steady, even, evenly, yes, true, smooth, evenly paced,"
    " even pacing, spread evenly, even delivery",
    front_loaded="front-loaded, front-load, front, ahead, pace ahead, front-weighted",
    asap="asap, as fast as possible, afap, fast, accelerated, unpaced, none, no, false",
)
YES_OR_NO = _choice("yes or no", yes="yes, y, true, firm, x, 1", no="no, n, false, soft, 0")
ROADBLOCKS = _choice(
    "yes, no or only one",
    yes="yes, y, true, x, 1, all, roadblock, all roadblock, all or none, creative set",
    one="only one",
    no="no, n, false, 0, none, one or more, as many as possible",
)
CHOICES = {
    "line_type": LINE_TYPES,
    "status": STATUSES,
    "rate_type": RATE_TYPES,
    "goal_unit": GOAL_WORDS,
    "goal_type": GOAL_WORDS,
    "pacing": PACINGS,
    "firm": YES_OR_NO,
    "paused": YES_OR_NO,
    "roadblock": ROADBLOCKS,
}

_EVERYTHING = re.compile(
    r"(all|any|everything|everywhere|everyone|none|run of (network|site)|ro[ns]|\*|worldwide|global"
    r"|untargeted|no targeting|every ?day|daily|sitewide|all (sections|devices|countries|geos|sites"
    r"|inventory|platforms|traffic|users|days|sizes|pages))( \(?(ro[ns]|run of (network|site))\)?)?"
)
_NO_AMOUNT = {"none", "no", "na", "nocap", "uncapped", "off", "nogoal", "notset"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0_ ]*[!?]|#N/A|#{3,}|#NV|#GETTING_DATA|Err:[0-9]+")
_TERM_IN_A_NOTE = re.compile(
    r"\b(only|exclu\w+|except|avoid|not on|no more than|max(imum)?|cap(ped)?|limit\w*"
    r"|per (day|user)|paused?|on hold|cancell?ed|do not|don't|must|sov|share of voice"
    r"|front.?load\w*)\b",
    re.IGNORECASE,
)
SPANS = _choice(
    "",
    hour="hour, hours, hourly, hr, hrs, h",
    day="day, days, daily, d",
    week="week, weeks, weekly, wk, w",
    flight="flight, lifetime, life, campaign, total, ever",
    minute="minute, minutes, min, mins",
    second="second, seconds, sec, secs",
    month="month, months, monthly, mo, quarter, quarterly, year, years, yearly, yr",
)
_SPAN_HOURS: dict[str, float] = {**STEP_HOURS, "flight": math.inf}
_TIMES = {"once": "1", "twice": "2"}
_STANDING = re.compile(
    r"behind|on (track|pace|target|schedule)|under\w*|over\w*|at risk|ok|good|slow", re.IGNORECASE
)
_FREQUENCY_CAP = re.compile(
    r"(?:max\.? )?(?P<most>[0-9]{1,9}) ?(?:x|\u00d7|times?|imp[a-z]*\.?|views?)?"
    r" ?(?:(?:/|per) ?(?:user|person|visitor|unique|uu?)\b)?"
    r" ?(?:/|per|every|each|an?\b|in\b|x)? ?(?P<count>[0-9]{1,4})? ?(?P<span>[a-z]+)?"
    r"(?: per (?:user|person|visitor))?"
)


def chosen(term: str, cell: str) -> str:
    choice = CHOICES[term]
    if (meaning := choice.get(cell)) is None:
        raise CellError(term, f"{show(cell)} is not understood; write {choice.advice}")
    return meaning


def is_everything(cell: str) -> bool:
    return bool(_EVERYTHING.fullmatch(cell.casefold().replace("-", " ")))


def sounds_like_a_term(note: str) -> bool:
    return bool(_TERM_IN_A_NOTE.search(note))


def is_no_amount(cell: str) -> bool:
    return squeeze(cell) in _NO_AMOUNT


def shows_progress(cell: str) -> bool:
    """Recognises what a tracker's formula gives: `98%`, or an error before the flight."""
    return bool(number_readings(cell.rstrip("% ")) or _SPREADSHEET_ERROR.fullmatch(cell))


def shows_standing(cells: Collection[str]) -> bool:
    """Tells whether a column says how lines are doing, such as `Behind`, and not how to pace."""
    says_how = any(PACINGS.get(cell) and squeeze(cell) != "ahead" for cell in cells)
    return any(map(_STANDING.match, cells)) and not says_how


def check_for_error(column: str | int, cell: str) -> None:
    if cell == "#NOVALUE!":
        raise CellError(
            column, "the formula has no stored value; save the workbook in Excel, or type the value"
        )
    if isinstance(cell, ErrorCell) or _SPREADSHEET_ERROR.fullmatch(cell):
        raise CellError(
            column, f"the cell shows the error {show(cell)}; fix its formula, or type its value"
        )


def frequency_caps(cell: str, default_span: str | None, notes: WarningList) -> list[dict[str, Any]]:
    """Reads `3/day`, `3 per 24 hours` or `2 impressions every day,9 impressions per lifetime`."""
    caps: dict[str, int] = {}
    for part in re.split(r"[,;+&\n]| and ", cell.casefold()):
        found = _FREQUENCY_CAP.fullmatch(" ".join(_TIMES.get(w, w) for w in part.split()))
        hours = found and _hours(found["count"], found["span"], default_span)
        if not (found and hours and int(found["most"])):
            raise CellError(
                "frequency_cap",
                f"{show(part.strip())} is not a cap by hour, day, week or flight; write it like"
                " 3/day, or 3/day, 10/week",
            )
        span = min((s for s in _SPAN_HOURS if _SPAN_HOURS[s] >= hours), key=_SPAN_HOURS.__getitem__)
        if _SPAN_HOURS[span] > hours:
            notes.add(
                "frequency_period_assumed",
                f"Caps are by hour, day, week or flight, so the frequency cap {show(part.strip())}"
                f" of {{}} holds per {span}, which is stricter.",
            )
        caps[span] = min(int(found["most"]), caps.get(span, int(found["most"])))
    return [{"impressions": most, "per": span} for span, most in caps.items()]


def _hours(count: str | None, word: str | None, default: str | None) -> float | None:
    if not word and count:  # 3/24 is the trade's shorthand for three in 24 hours.
        return 24 if count == "24" else None
    unit = (_SPAN_HOURS | {"second": 1 / 3600, "minute": 1 / 60, "month": 720}).get(
        SPANS.get(word or default or "") or ""
    )
    return unit and round(int(count or 1) * unit, 6) if count != "0" else None
