"""Page views of returning users, on traffic that drifts, and a book with every term of a page."""

import tempfile
from dataclasses import dataclass
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np

from adalloc.arrays import Floats, Ints, runs_from
from adalloc.clock import DAY, HOUR
from adalloc.schema import parse_problem
from adalloc.simulation.pages.traffic import PageTraffic
from adalloc.supply.files import UploadedSupply, read_supply
from adalloc.supply.page_views import PageViews
from adalloc.supply.rows import Column
from benchmarks.instances import Wire
from benchmarks.traffic import (
    DAYPARTS,
    SEGMENTS,
    START,
    VALUES,
    WEEK,
    draw_bids,
    draw_factors,
    draw_strays,
)

HISTORY_DAYS = 14
POSITIONS, SIZES = ["top", "side", "bottom"], ["728x90", "300x250", "300x250"]
RENDERS, VIEWABILITY, PRICES = np.array([[0.93, 0.78, 0.55], [0.8, 0.6, 0.35], [1.3, 0.9, 0.6]])
"""Each is by position."""
LENGTHS = np.array([0.15, 0.3, 0.55])
"""These shares of the pages have one, two and three placements."""
PAGES_A_VISIT, SECONDS_A_PAGE = 2.5, 70
USERS_A_VISIT = 4
"""The site has so many users for each of a day's visits."""
LOYALTY, USER_PRICE, OWN_PRICE = 1.4, 0.4, 0.35
"""They are deviations of logarithms: of a user's visits and price, and of a placement's price."""
FREQUENCY_CAPS = [{"day": 2}, {"day": 3}, {"day": 4}, {"day": 3, "week": 8}, {"flight": 6}]


@dataclass(frozen=True)
class PageSeason:
    problem: Wire
    history: UploadedSupply
    ahead: PageViews
    """It has the placements that never render too, and each one's chance of being viewed."""

    @property
    def traffic(self) -> PageTraffic:
        return PageTraffic(self.ahead, parse_problem(self.problem, has_file=True).horizon)


def page_season(
    seed: int,
    *,
    bids: int = 40,
    days: int = 7,
    daily: int = 8_000,
    booked: float = 0.9,
    drifts: bool = True,
) -> PageSeason:
    """About `daily` placements render in a day, and the bids ask for `booked` times that."""
    random = np.random.default_rng(seed)
    share, price = draw_factors(random, 0.7), draw_factors(random, 0.35)
    usual = daily * share / share.sum()
    strays = draw_strays(random, HISTORY_DAYS + days) ** drifts
    views = _draw_views(random, usual, price * daily / (price @ usual), strays)
    drawn = draw_bids(random, bids, days, usual, booked)
    problem = {
        "horizon": {"start": f"{START:%Y-%m-%d}", "periods": days},
        "supply": {"kind": "stored", "id": "history", "market_prices": True},
        "bids": [_add_page_terms(random, index, bid) for index, bid in enumerate(drawn)],
    }
    is_past = views.time < START.replace(tzinfo=UTC).timestamp()
    return PageSeason(problem, write_log(views.take(is_past), seed), views.take(~is_past))


def write_log(views: PageViews, seed: int = 0) -> UploadedSupply:
    """A log lists only what rendered, and says whether each was viewed."""
    views = views.take(views.rendered > 0)
    is_viewed = np.random.default_rng(seed).random(len(views)) < views.viewable
    columns = {
        "time": views.time.astype("datetime64[s]"),
        "user_id": np.char.add("u", views.user.astype(str)),
        "page_view_id": np.char.add("p", views.page.astype(str)),
        **{name: np.ravel(column.cells)[column.codes] for name, column in views.columns.items()},
        "viewable": is_viewed.astype(int),
        "revenue": np.char.mod("%.6f", views.cpm / 1000),
    }
    rows = zip(*(cells.astype(str).tolist() for cells in columns.values()), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_text("\n".join(map(",".join, [columns, *rows])))
        return read_supply(path)


def _draw_views(
    random: np.random.Generator, usual: Floats, price: Floats, strays: Floats
) -> PageViews:
    a_visit, days = PAGES_A_VISIT * (LENGTHS @ RENDERS.cumsum()), len(strays)
    mean = usual / a_visit * np.resize(WEEK, days)[:, None] * strays
    day, segment = np.divmod(
        np.repeat(np.arange(mean.size), random.poisson(mean).ravel()), len(SEGMENTS)
    )
    user = _draw_users(random, segment, usual / a_visit)
    hour = random.choice(24, len(day), p=np.repeat(DAYPARTS / 6, 6))
    first_day = (START - timedelta(HISTORY_DAYS)).replace(tzinfo=UTC).timestamp()
    began = first_day + DAY * day + HOUR * (hour + random.random(len(day)))

    pages = random.geometric(1 / PAGES_A_VISIT, len(day))
    visit = np.repeat(np.arange(len(day)), pages)
    time = began[visit] + SECONDS_A_PAGE * runs_from(0 * pages, pages)
    lengths = random.choice(3, len(visit), p=LENGTHS) + 1
    page, position = np.repeat(np.arange(len(visit)), lengths), runs_from(0 * lengths, lengths)

    segment, user = segment[visit[page]], user[visit[page]]
    cpm = price[segment] * PRICES[position] * _draw_spread(random, OWN_PRICE, len(page))
    cpm *= _draw_spread(random, USER_PRICE, user.max() + 1)[user]
    codes = np.unravel_index(segment, [len(values) for values in VALUES.values()])
    cells = {**VALUES, "position": POSITIONS, "size": SIZES[:2]}
    columns = {
        name: Column([(value,) for value in values], own)
        for (name, values), own in zip(
            cells.items(), [*codes, position, np.minimum(position, 1)], strict=True
        )
    }
    unknown, rendered = np.full(len(page), np.nan), random.random(len(page)) < RENDERS[position]
    views = PageViews(
        columns,
        time[page].astype(np.int64),
        user,
        np.zeros(len(page), bool),
        page,
        rendered.astype(float),
        VIEWABILITY[position],
        unknown,
        np.maximum(cpm.round(3), 0.001),
        unknown,
    )

    return views.take(views.time < first_day + DAY * days)


def _draw_users(random: np.random.Generator, segment: Ints, visits: Floats) -> Ints:
    """A user keeps one country and device, and may read another section on the next visit."""
    sections, user, known = len(VALUES["section"]), np.zeros_like(segment), 0
    for group, a_day in enumerate(visits.reshape(-1, sections).sum(axis=1)):
        loyalty = random.lognormal(0, LOYALTY, int(USERS_A_VISIT * a_day) + 1)
        own = segment // sections == group
        user[own] = known + random.choice(len(loyalty), own.sum(), p=loyalty / loyalty.sum())
        known += len(loyalty)
    return user


def _draw_spread(random: np.random.Generator, deviation: float, size: int) -> Floats:
    return random.lognormal(-(deviation**2) / 2, deviation, size)


def _add_page_terms(random: np.random.Generator, index: int, bid: Wire) -> Wire:
    if index % 8 == 2:
        most, cpm = bid.pop("max_impressions"), bid.pop("cpm")
        bid |= {"vcpm": round(cpm / 0.65, 2), "viewability": 0.65, "budget": most * cpm / 1000}
    if index % 20 == 5:
        bid["roadblock"] = True
    elif random.random() < 0.6:
        bid["max_per_page"] = 1
    if random.random() < 0.5 and index % 20 != 5:
        caps = FREQUENCY_CAPS[random.integers(len(FREQUENCY_CAPS))]
        bid["frequency_caps"] = [{"per": per, "impressions": most} for per, most in caps.items()]
    if random.random() < 0.3:
        bid["exclusions"] = [str(random.choice(["cars", "banks", "travel"]))]
    if index % 10 == 4:
        bid["creatives"] = [{"id": "box", "size": SIZES[1], "html": "<p>An ad</p>"}]
    return bid
