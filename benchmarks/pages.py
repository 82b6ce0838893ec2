"""Books that serve whole pages, against hindsight; and the store's room for their users."""

import asyncio
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import redis

from adalloc.books.ad_requests import UserChange
from adalloc.clock import DAY
from adalloc.compiled.market import at_mean_price
from adalloc.compiled.resolve import on_supply
from adalloc.compiled.validation import admit
from adalloc.pageviews.terms import target_sizes
from adalloc.schema import parse_problem
from adalloc.serving.pages.tokens import SECRET_BYTES, Signer
from adalloc.serving.pages.users import write_entry
from adalloc.simulation.pages.backtest import PageBacktest
from adalloc.store import keys
from adalloc.store.books.events import AT_ONCE, EventStore
from adalloc.store.books.records import BookRecord
from adalloc.store.connection import connect_async
from adalloc.supply.source import Source
from app.up.folder import hold
from benchmarks.tables import print_table
from benchmarks.visitors import PageSeason, page_season

CASES = [(0.6, 1), (0.9, 2), (1.3, 1)]
"""Each is the share of the traffic that is booked, and a seed."""
CAPPED = ["bank", "cars", "travel"]


def run(quick: bool) -> None:
    print_table(
        "Shares of hindsight, with one plan a day",
        ["Booked, seed", "Book", "Pacer", "Highest price first", "Book, blind", "Pacer, blind"],
        _list_shares(CASES[-1:] if quick else CASES),
    )
    users = 50_000 if quick else 1_000_000
    print_table(
        f"{users:,} users, each of whom has seen {len(CAPPED)} capped bids",
        ["Times that each was seen", "In the store"],
        ((times, f"{measure_store(users, times) / 1e6:.0f} MB") for times in (1, 3)),
    )


def open_backtest(made: PageSeason) -> PageBacktest:
    problem = parse_problem(made.problem, has_file=True)
    sized = target_sizes(problem, made.history)[0]
    rows = Source(sized, made.history).rows()
    instance = at_mean_price(on_supply(admit(sized, made.history)[0], rows), rows)
    return PageBacktest(problem, instance, made.history, made.traffic)


def _list_shares(cases: list[tuple[float, int]]) -> Iterator[list[str]]:
    every = []
    for booked, seed in cases:
        test = open_backtest(page_season(seed, booked=booked))
        scores = [
            test.score(test.run_book(1)),
            test.score(test.run_pacer()),
            test.score_highest_price(),
            test.score(test.run_book(1, is_blind=True)),
            test.score(test.run_pacer(is_blind=True)),
        ]
        hindsight = test.find_hindsight()
        every.append([score.valuation.value / hindsight for score in scores])
        yield [f"{booked:.0%}, {seed}", *(f"{share:.4f}" for share in every[-1])]
    yield ["All", *(f"{mean(shares):.4f}" for shares in zip(*every, strict=True))]


def measure_store(users: int, times: int) -> int:
    """Gives the bytes that the embedded store uses, once it holds the users' records."""
    with (
        tempfile.TemporaryDirectory() as folder,
        hold(Path(folder)) as held,
        subprocess.Popen(held.store_command(0)) as process,
    ):
        try:
            return asyncio.run(_write_users(held.store_url, users, times))
        finally:
            process.kill()


async def _write_users(url: str, users: int, times: int) -> int:
    client = connect_async(url, 60)
    while True:
        try:
            await client.ping()
            break
        except redis.ConnectionError:
            await asyncio.sleep(0.05)
    book = BookRecord.model_construct(name="site", uid=keys.new_id())  # type: ignore[call-arg]
    store, signer = EventStore(client, book), Signer(bytes(SECRET_BYTES))
    record = b"".join(write_entry(bid, int(time.time()), None) for bid in CAPPED * times)
    for first in range(0, users, AT_ONCE):
        hashes = [signer.hash_user(f"user {each}") for each in range(first, first + AT_ONCE)]
        await store.change_users(dict.fromkeys(hashes, UserChange(b"", record, DAY)))
    assert await client.dbsize() == users
    used = int((await client.info("memory"))["used_memory"])
    await client.aclose()
    return used
