"""Small histories, which begin on a Monday."""

from datetime import datetime, timedelta

from tests.supply.reports.readings import horizon

MONDAY = datetime(2027, 2, 1)
WEEK = [1000, 1100, 1200, 1300, 1400, 500, 600]


def day(number):
    return f"{MONDAY + timedelta(days=int(number)):%Y-%m-%d}"


def daily(by_geo):
    rows = (
        f"{day(number)},{geo},{count}\n"
        for geo, counts in by_geo.items()
        for number, count in enumerate(counts)
        if count
    )
    return "date,geo,impressions\n" + "".join(rows)


def hourly(counts, zone="", start=MONDAY):
    rows = (
        f"{start + timedelta(hours=h):%Y-%m-%dT%H:%M}{zone},{n}\n" for h, n in enumerate(counts)
    )
    return "time,impressions\n" + "".join(rows)


def totals(supply, *span, **zone):
    return supply.project(horizon(*span, **zone), set(), None).by_period()
