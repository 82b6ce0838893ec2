"""The packaged example: two weeks at a fictional news site."""

from datetime import date, datetime, timedelta
from itertools import product
from typing import Any

from adalloc.schema.horizon import zone_named

ZONE = "America/New_York"
DAYS = 14

# Impressions on a working day, and the weekend's traffic relative to it.
_SECTIONS = {
    "news": (900_000, 0.75),
    "sport": (380_000, 1.7),
    "business": (260_000, 0.4),
    "culture": (200_000, 1.2),
    "travel": (90_000, 1.4),
}
_COUNTRIES = {"US": 0.72, "CA": 0.16, "GB": 0.12}
_DEVICES = {"mobile": 0.64, "desktop": 0.36}
_READERS = {"subscriber": 0.22, "visitor": 0.78}


def example(start: date | None = None) -> dict[str, Any]:
    """Returns a news site with a dozen campaigns. The horizon begins on `start`, or today."""
    start = start or datetime.now(zone_named(ZONE)).date()
    days = [start + timedelta(days=day) for day in range(DAYS)]
    return {
        "horizon": {"start": start.isoformat(), "periods": DAYS, "step": "day", "timezone": ZONE},
        "supply": {
            "kind": "table",
            "rows": _rows(days),
            "impressions_per_user": {"1": 0.4, "3": 0.3, "8": 0.2, "20": 0.1},
        },
        "bids": _bids([day.isoformat() for day in days]),
        "campaigns": [
            {"id": "quillfeather-bank"},
            {"id": "tarnwick-motors", "budget": 30_000},
            {
                "id": "lanternmoth-films",
                "ratios": [{"bid": "lanternmoth-teaser", "to": "lanternmoth-trailer", "max": 2}],
            },
        ],
        "market_cpm": 0.9,
    }


def _rows(days: list[date]) -> list[dict[str, Any]]:
    rows = []
    for section, geo, device, reader in product(_SECTIONS, _COUNTRIES, _DEVICES, _READERS):
        daily, weekend = _SECTIONS[section]
        daily_share = daily * _COUNTRIES[geo] * _DEVICES[device] * _READERS[reader]
        rows.append(
            {
                "features": {"section": section, "geo": geo, "device": device, "reader": reader},
                "impressions": [
                    round(daily_share * (weekend if day.weekday() >= 5 else 1)) for day in days
                ],
            }
        )
    return rows


def _bids(days: list[str]) -> list[dict[str, Any]]:
    return [
        {
            "id": "quillfeather-wealth",
            "campaign": "quillfeather-bank",
            "targeting": "section = business and geo = US",
            "cpm": 8.5,
            "guarantee": {"impressions": 2_000_000, "penalty_cpm": 2},
        },
        {
            "id": "quillfeather-cards",
            "campaign": "quillfeather-bank",
            "targeting": "geo = US and reader = subscriber",
            "cpm": 12.5,
            "budget": 26_000,
            "pacing": "even",
        },
        {
            "id": "tarnwick-suv",
            "campaign": "tarnwick-motors",
            "targeting": "section != culture and geo in (US, CA)",
            "cpm": 12,
        },
        {
            "id": "tarnwick-electric",
            "campaign": "tarnwick-motors",
            "targeting": "section in (news, business) and device = desktop",
            "cpm": 13,
            "max_impressions": 700_000,
        },
        {
            # Sold more than the travel section has in its week, so it falls short.
            "id": "pelicanreach-air",
            "targeting": "section = travel and geo in (US, CA)",
            "cpm": 8.8,
            "start": days[0],
            "end": days[6],
            "guarantee": {"impressions": 750_000, "penalty_cpm": 2},
        },
        {
            "id": "stridewick-shoes",
            "targeting": "section = sport and device = mobile",
            "cpm": 6,
            "guarantee": {"impressions": 3_400_000, "penalty_cpm": 2},
        },
        {
            "id": "lanternmoth-trailer",
            "campaign": "lanternmoth-films",
            "targeting": "section = culture and device = desktop",
            "cpm": 5,
            "start": days[7],
            "end": days[13],
            "bonuses": [{"impressions": 450_000, "payment": 3_000}],
        },
        {
            "id": "lanternmoth-teaser",
            "campaign": "lanternmoth-films",
            "targeting": "section in (culture, news) and device = mobile",
            "cpm": 4.5,
            "budget": 4_000,
            "start": days[7],
            "end": days[13],
        },
        {
            "id": "fizzlewort-soda",
            "cpm": 11,
            "budget": 44_000,
            "pacing": "even",
        },
        {
            "id": "maplecairn-grocers",
            "targeting": "geo = CA",
            "cpm": 5.5,
            "guarantee": {"impressions": 3_000_000, "penalty_cpm": 2},
        },
        {
            "id": "thistledown-tea",
            "targeting": "geo = GB and section != sport",
            "cpm": 4.8,
            "budget": 9_000,
        },
        {
            "id": "cloudnook-software",
            "targeting": "device = desktop and weekday not in (sat, sun)",
            "cpc": 2.4,
            "ctr": 0.003,
            "budget": 9_000,
        },
        {
            "id": "ladlebox-meals",
            "targeting": "geo = US and reader = visitor",
            "cpa": 35,
            "conversion_rate": 0.0001,
            "budget": 3_000,
        },
        {
            "id": "pixelburrow-games",
            "targeting": "device = mobile",
            "cpm": 2.2,
            "max_impressions": 900_000,
            "frequency_cap": 3,
        },
        {
            "id": "harrowmere-university",
            "targeting": "section in (news, culture) and geo = US",
            "cpm": 3.8,
            "guarantee": {"impressions": 1_200_000, "penalty_cpm": 2},
            "representative": {"features": ["device"], "tolerance": 0.1},
        },
    ]
