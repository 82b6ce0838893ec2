"""What a bid sheet's headers are called, by people and by Google Ad Manager."""

import difflib
import re
from typing import NamedTuple

from adalloc.supply.reports.names import bare, phrase, words

# The earliest header of a term is read. Those after a bar only stand in where a sheet has none of
# those before it. "Line item" in front and "name" behind may be added to any.
HEADERS = {
    "id": "id, bid id, line item, line item name, name, line item id, bid name, bid, line"
    " | line name, deal, deal id, item, booking, placement name, ad name, package",
    "external_id": "external id, ad server id, gam id, dfp id, gam line item id, line id"
    " | ad server line id, ad server line item id, dfp line item id, li id, flight id",
    "advertiser": "advertiser, client | customer",
    "campaign": "campaign, campaign id, campaign name, order, order name, order id"
    " | insertion order",
    "line_type": "line type, line item type, line item type value, deal type, booking type",
    "status": "status, computed status, delivery status, deal status, booking status, active"
    " | stage, order status",
    "paused": "paused, is paused, on hold, archived, is archived, canceled, cancelled",
    "targeting": "targeting, targetting, target, custom targeting, targeting criteria",
    "cpm": "cpm, cpm rate, price cpm, rate cpm, cpm price, net cpm, cpm net, cost per thousand"
    " | booked cpm, gross cpm, cpm gross",
    "ecpm": "ecpm, effective cpm",
    "vcpm": "vcpm, viewable cpm",
    "viewability": "viewability, viewability rate, viewable rate"
    " | viewable, active view viewable rate, ad server active view viewable"
    " impressions rate, total active view viewable impressions rate",
    "cpc": "cpc, cost per click",
    "ctr": "ctr, click through rate, clickthrough rate, click rate"
    " | ad server ctr, total ctr, total line item level ctr",
    "cpa": "cpa",
    "conversion_rate": "conversion rate, cvr",
    "cost_per_day": "cost per day, cpd, day rate, daily rate, price per day, rate per day",
    "fee": "fee, flat fee, flat rate, fixed fee, sponsorship fee",
    "rate": "rate, price, cost per unit, unit price, unit cost, net rate | gross rate",
    "rate_type": "rate type, cost type, price type, pricing, pricing model, cost method,"
    " cost model, cost structure, rate basis, billing model, buy model",
    "total_cost": "total cost, net cost, contract value, deal value, booked value, total value,"
    " net total, total price, investment | gross cost, cost, value, amount, total",
    "currency": "currency, currency code",
    "start": "start, start date, start time, start date time, flight start, from, begin, starts,"
    " flight start date, live date, go live, launch date, launch"
    " | campaign start, campaign start date, order start date, order start date time",
    "end": "end, end date, end time, end date time, flight end, to, until, ends, flight end date,"
    " finish, stop date | campaign end, campaign end date, order end date, order end date time",
    "start_hour": "start hour",
    "end_hour": "end hour",
    "flight": "flight, flight dates, dates, run dates, date range, campaign dates",
    "first_period": "first period",
    "last_period": "last period",
    "budget": "budget, total budget, max spend, spend cap, lifetime budget, net budget, budget cap",
    "daily_budget": "daily budget, daily spend cap, budget per day, daily spend limit,"
    " max daily spend, daily max spend, daily budget cap, max spend per day",
    "max_impressions": "max impressions, maximum impressions, impression cap, impressions cap, cap,"
    " impression limit, lifetime cap",
    "daily_impressions": "daily impressions, daily cap, daily impression cap, daily limit,"
    " daily impressions cap, impressions per day, max impressions per day, max daily impressions,"
    " daily impression limit, cap per day, daily max",
    "max_clicks": "max clicks, click cap, clicks cap, click limit",
    "guarantee": "guarantee, guarantee impressions, guaranteed impressions, guaranteed, goal,"
    " impression goal, impressions goal, goal impressions, goal quantity, booked impressions,"
    " contracted impressions, impressions booked, ordered impressions, goal units,"
    " primary goal units, primary goal units absolute, booked units, booked quantity,"
    " target impressions, total goal, lifetime goal, delivery goal"
    " | contracted quantity, contracted units, units bought, quantity, impressions, units, booked,"
    " contracted, qty, volume, est impressions, estimated impressions, planned impressions",
    "click_goal": "click goal, clicks goal, goal clicks, guaranteed clicks, booked clicks",
    "goal_unit": "goal unit, goal unit type, primary goal unit type, unit type",
    "goal_type": "goal type, primary goal type, goal period",
    "share": "share, share of voice, sov, sponsorship goal, sponsorship goal percentage,"
    " sponsorship share, primary goal units percent, primary goal units percentage",
    "firm": "firm, firm guarantee",
    "penalty_cpm": "penalty cpm, guarantee penalty cpm, penalty",
    "delivered": "delivered, delivered impressions, impressions delivered, delivered to date,"
    " lifetime impressions, impressions to date, served, impressions served, served impressions,"
    " delivered so far, already delivered, actual impressions, delivery to date, total delivered,"
    " served to date, delivered units, units delivered"
    " | ad server impressions, total line item level impressions, actual, actuals",
    "delivered_clicks": "delivered clicks, clicks delivered, lifetime clicks, clicks to date"
    " | ad server clicks, total clicks, total line item level clicks",
    "spent": "spent, spend to date, spent to date, budget spent, amount spent, spent so far",
    "bonus_impressions": "bonus impressions, bonus threshold",
    "bonus_payment": "bonus payment, bonus",
    "pacing": "pacing, delivery rate type, deliver impressions, delivery pacing, pacing type, pace,"
    " delivery rate",
    "headroom": "headroom, pacing headroom",
    "min_share": "min share, pacing min share",
    "max_share": "max share, pacing max share",
    "representative": "representative, representative features",
    "tolerance": "tolerance, representative tolerance",
    "frequency_cap": "frequency cap, freq cap, frequency caps, frequency, freq, fcap,"
    " frequency capping, freq capping, capping, cap per user, user cap",
    "frequency_period": "frequency period, frequency cap period, freq cap period, cap period",
    "campaign_budget": "campaign budget, order budget, io budget",
    "sizes": "sizes, size, ad sizes, ad size, creative sizes, creative size, banner sizes,"
    " banner size, expected creatives, expected creative sizes, inventory sizes, dimensions",
    "html": "html, creative html, markup, creative markup, ad tag, third party tag, html snippet",
    "image": "image, image url, creative image, creative image url, banner url",
    "link": "link, click url, click through url, landing page, landing page url, destination url",
    "creative": "creative id, creative | ad id",
    "max_per_page": "max per page, max ads per page, max impressions per page, page cap,"
    " per page cap, cap per page, per page limit, limit per page, ads per page, per page",
    "roadblock": "roadblock, is roadblock, roadblocking, roadblocking type, display creatives",
    "exclusions": "competitive exclusions, competitive exclusion, competitive labels,"
    " competitive label, competitive category, competitive separation, exclusion labels,"
    " exclusion label, competitive exclusion labels, competitive exclusion label"
    " | exclusions, line item labels, order labels, advertiser labels",
}

_UNITS = re.compile(
    r"%|\b(usd|eur|gbp|cad|aud|chf|jpy|inr|brl|sek|nok|dkk|pln|nzd|(in )?micros)\b"
    r"|\b(in )?(000 s|000|thousands|millions)$|(?<= )k$"
)
_CURRENCY_SIGN = re.compile(r"\b[A-Z]{1,2}\$")
_IMPRESSIONS = re.compile(r"\b(imps?|imprs?)\b")
_CAP_PERIOD = re.compile(r"(per)?(user)?(per)?(daily|hourly|weekly|day|hour|week|flight|lifetime)")

_QUALIFIERS = [
    (
        re.compile("exp(ected)?|est(imated)?|assumed|forecast|avg|average|benchmark"),
        ("ctr", "viewability", "conversion_rate"),
    ),
    (re.compile("todate|sofar|lifetime|cumulative"), ("delivered", "delivered_clicks", "spent")),
    (_CAP_PERIOD, ("frequency_cap",)),
    (
        re.compile("value$"),
        ("status", "rate_type", "goal_unit", "goal_type", "pacing", "roadblock"),
    ),
]
"""It holds words that may be added to the headers of some terms."""

_OF_THE_WHOLE = {"goal": "share", "delivered": "", "spent": "", "pacing": "", "pace": ""}
"""It holds headers that a % sign gives another meaning, or none."""

_PEOPLE = re.compile(
    r"\b(advertisers?|agency|client|customer|account|sales ?(person|people|rep)?|seller|rep|owner"
    r"|traffickers?|manager|contact|e ?mail|planner|buyer|ae|am|team|sold by|booked by)\b"
)
_NOTES = re.compile(r"\b(notes?|comments?|remarks?|memo|description|details)\b")
_RECORDS = re.compile(
    rf"{_NOTES.pattern}|"
    r"\b(labels?|po|io|purchase order|invoiced?"
    r"|billing|payment terms|created|modified|updated|url|link|landing page|ids?|ref|reference"
    r"|(signed|approved) (by|on|date)|date (signed|approved|booked|sold)|(booking|close) date"
    r"|number$|no$|code|row|creatives?|industry|vertical|brand|contract|crm|ticket|opportunity"
    r"|optimizable|programmatic|makegood|reservation status|reconciliation|kpi|objective"
    r"|order delivery status|renewal|colou?r)\b"
)
_RESULTS = re.compile(
    r"\b(revenue|ecpm|ecpc|indicator|progress|osi|active view|ad server|ad exchange|ad ?sense"
    r"|order lifetime|order booked|booked cpc|rate card|list price|unlimited end|code served"
    r"|lifetime viewable|viewable impressions|creative (start|end)|days (left|remaining|elapsed)"
    r"|on schedule)\b|% (delivered|complete|spent|pacing|of goal)"
    r"|(delivered|delivery|complete|spent|pacing|pace) %"
)
_LIMITING = re.compile(r"\b(cap|limit|(?<!of )goal|target|share|floor|min\w*|max\w*)\b")
_BINDING = re.compile(
    r"\b(exclu\w*|block\w*|separation|only|caps?|limit|min\w*|max\w*|target\w*|budget|goal"
    r"|guarantee\w*|discount|commission|rebate|fee|cpm|cpc|sizes?|format|ad unit|placement|geo"
    r"|country|zip|postal|dma|audience|segment|safety|share|impressions|days|spend"
    r"|rate|price|cost|start|end|quantity|units|clicks|frequency|device|section|key|floor)\b"
)


class Meaning(NamedTuple):
    term: str
    stands_in: bool
    rank: int
    key: str


_MEANINGS = {
    key: Meaning(term, bool(tier), rank, key)
    for term, text in HEADERS.items()
    for tier, headers in enumerate(text.split(" | "))
    for rank, header in enumerate(headers.split(", "))
    for key in [header.replace(" ", "")]
}


def key_of(header: str) -> str:
    """Returns the header without case, spaces, signs or units."""
    text = phrase(_CURRENCY_SIGN.sub("", header[:100]))
    return _IMPRESSIONS.sub("impressions", _UNITS.sub("", text)).replace(" ", "")


def meaning_of(header: str) -> Meaning | None:
    key = key_of(header)
    if key.startswith("bonus") and (tier := re.search("[0-9]+", key)):
        found = _MEANINGS.get(key.replace(tier[0], ""))
        return found and found._replace(term=f"{found.term}_{tier[0]}")
    short = key.removeprefix("lineitem")
    if "%" in header and short in _OF_THE_WHOLE:
        return _MEANINGS.get(_OF_THE_WHOLE[short])
    for spelling in (key, short, key.removesuffix("name"), short.removesuffix("name")):
        if spelling in _MEANINGS:
            return _MEANINGS[spelling]
    for qualifier, terms in _QUALIFIERS:
        if (found := _MEANINGS.get(qualifier.sub("", short))) and found.term in terms:
            return found
    return None


def cap_period(header: str) -> str | None:
    """`day` for `Frequency cap (per day)`, and the like."""
    found = _CAP_PERIOD.search(key_of(header))
    return found and found[4]


def guess_term(header: str) -> str | None:
    near = difflib.get_close_matches(key_of(header), _MEANINGS, n=1, cutoff=0.85)
    return _MEANINGS[near[0]].term if near else None


def names_people(header: str) -> bool:
    """Tells whether it names who bought or sold. No deal targets such a feature."""
    return bool(_PEOPLE.search(phrase(header))) and not _BINDING.search(phrase(header))


def holds_notes(header: str) -> bool:
    return bool(_NOTES.search(phrase(header)))


def is_bookkeeping(header: str) -> bool:
    """Tells whether the column records or reports something, and so cannot change a deal."""
    text = phrase(header)
    if header.casefold().startswith("column.") or not text:
        return True
    if _RESULTS.search(text) and not _LIMITING.search(text):
        return True
    return bool(_PEOPLE.search(text) or _RECORDS.search(text)) and not _BINDING.search(text)


def is_in_millionths(header: str) -> bool:
    """Ad Manager's API reports qualify their headers, and give all money so."""
    return bare(header) != header or "micros" in words(header)


def scale_of(header: str) -> int:
    """Returns 1,000 for `Goal (000s)`, and the like."""
    found = re.search(r" (000 s|000|thousands|k|millions)$", phrase(header))
    return 1 if not found else 10**6 if found[1] == "millions" else 1000
