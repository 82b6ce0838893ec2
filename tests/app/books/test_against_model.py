"""A book's ledger against a plain model, through reports, sheets, edits, time and restarts."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from random import Random

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from adalloc.books.planning import Planning
from tests.app.books.desk import Desk, day

LINES, DAYS = 24, 120


@dataclass
class Line:
    """Days are numbers, and money is exact."""

    number: int
    id: str
    first: int
    last: int
    price: int
    goal: int | None
    is_by_click: bool
    opening: tuple[int, int] | None = None
    removed_on: int | None = None
    facts: dict = field(default_factory=dict)
    """It maps a source and a day to impressions and clicks."""
    prices: list = field(default_factory=list)
    """Each holds from a day, after so many of that day's units."""

    def __post_init__(self):
        self.prices = [((-DAYS, 0), self.price)]

    def bid(self):
        said = {"id": self.id, "external_id": str(self.number), "advertiser": f"A{self.number % 5}"}
        said |= {"start": day(self.first), "end": day(self.last)}
        said |= {"cpc": self.price, "ctr": 0.01} if self.is_by_click else {"cpm": self.price}
        if self.goal:
            said["guarantee"] = {"impressions": self.goal, "penalty_cpm": 3}
        if self.opening:
            said["opening_balance"] = {
                "as_of": day(self.opening[0]),
                "impressions": self.opening[1],
            }
        return said

    def opening_days(self):
        as_of, balance = self.opening or (0, 0)
        return range(self.first, min(as_of, self.last + 1)) if balance else ()

    def by_day(self):
        impressions, clicks = Counter(), Counter()
        for (_, number), (shown, clicked) in self.facts.items():
            if self.first <= number <= self.last:
                impressions[number] += shown
                clicks[number] += Fraction(shown, 100) if clicked is None else clicked
        if days := self.opening_days():
            rest = max(self.opening[1] - sum(impressions[number] for number in days), 0)
            for number in (untold := [number for number in days if number not in impressions]):
                impressions[number] = Fraction(rest, len(untold))
                clicks[number] = impressions[number] / 100
        return impressions, clicks

    def units(self):
        """Gives by day what is billed: the impressions or clicks within its goal."""
        (impressions, clicks), left, units = self.by_day(), self.goal or 10**9, {}
        for number, shown in sorted(impressions.items()):
            share = Fraction(min(shown, left)) / shown if shown else 0
            units[number] = share * (clicks[number] if self.is_by_click else shown)
            left -= share * shown
        return units

    def money(self, known):
        money, missed = Counter(), max((self.goal or 0) - sum(self.by_day()[0].values()), 0)
        for number, units in self.units().items():
            for (since, done), price in reversed(self.prices):
                before = 0 if since < number else units if since > number else min(done, units)
                money[number] += (units - before) * Fraction(price, 1 if self.is_by_click else 1000)
                units = before
        if self.last < min(known, DAYS * 9 if self.removed_on is None else self.removed_on):
            money[self.last] -= missed * Fraction(3, 1000)
        return money


picks, amounts = st.integers(0, 10**6), st.integers(0, 9).map(lambda n: n * 1_237)


class Ledger(RuleBasedStateMachine):
    def __init__(self, url, folder, played):
        super().__init__()
        self.played = played
        self.lines, self.numbers, self.today, self.reached = [], count(100), 0, {}
        for _ in range(LINES):
            self.add_line(0)
        self.desk = Desk(url, folder).open(*self.bids(), rolls=True)

    def teardown(self):
        self.desk.close()

    def add_line(self, since, name=None):
        n = next(self.numbers)
        first, goal = since + n % 4 * 9, [None, 6_000, 20_000][n % 3]
        line = Line(
            n, name or f"line {n}", first, first + 5 + n % 7 * 12, 1 + n % 9, goal, n % 5 == 0
        )
        self.lines.append(line)

    def live(self, pick=None):
        lines = [line for line in self.lines if line.removed_on is None]
        return lines if pick is None else lines[pick % len(lines)]

    def bids(self):
        return [line.bid() for line in self.live()]

    @property
    def known(self):
        recent = [end for end in self.reached.values() if end >= max(self.reached.values()) - 2]
        return max(min(recent, default=0), self.today - 7)

    @rule(
        source=st.sampled_from(["east", "west"]),
        shift=st.integers(-60, 25),
        rows=st.lists(st.tuples(picks, st.integers(0, 2), amounts), min_size=4, max_size=25),
        complete=st.booleans(),
        has_clicks=st.booleans(),
    )
    def report_or_correct(self, source, shift, rows, complete, has_clicks):
        self.played["report_or_correct"] += 1
        start, lines = max(self.today + shift, 0), self.lines
        said = {(pick % len(lines), start + later): shown for pick, later, shown in rows}
        days = {number for _, number in said}
        for place, line in enumerate(lines):
            is_named = place in {at for at, _ in said} or source in {by for by, _ in line.facts}
            for number in days:
                was = line.facts.get((source, number))
                if (shown := said.get((place, number))) is not None:
                    kept = was[1] if was and shown else None
                    line.facts[source, number] = shown, shown // 70 if has_clicks else kept
                elif complete and (was or (is_named and number in line.opening_days())):
                    line.facts[source, number] = 0, None
        header = "Date,Line item,Line item ID,Impressions" + ",Clicks" * has_clicks
        cells = [
            (number, lines[place].id, lines[place].number, shown, *[shown // 70] * has_clicks)
            for (place, number), shown in said.items()
        ]
        self.desk.report(*cells, header=header, source=source, complete=complete, totals="labelled")
        self.reached[source] = max(self.reached.get(source, 0), max(days) + 1)
        self.today = max(self.today, max(days) + 1)

    @initialize(seed=st.integers(0, 999))
    def fly_for_a_while(self, seed):
        """Hypothesis leaves some rules out of each run, and every run needs delivery."""
        random = Random(seed)
        for shift in (0, 10, 15):
            rows = [(n, n % 3, random.randrange(9_000)) for n in random.sample(range(999), 30)]
            self.report_or_correct("east", shift, rows, complete=False, has_clicks=shift > 0)

    @rule(pick=picks, shown=amounts.filter(bool))
    def decide(self, pick, shown):
        self.played["decide"] += 1
        line = self.live(pick)
        if line.first <= self.today <= line.last:
            self.desk.count(line.id, self.today, shown)
            was, _ = line.facts.get(("own", self.today), (0, None))
            line.facts["own", self.today] = was + shown, None

    @rule(pick=picks)
    def rename(self, pick):
        self.played["rename"] += 1
        self.live(pick).id += "+"
        self.desk.put_bid(self.live(pick).bid())

    @rule(
        pick=picks, rise=st.integers(1, 5), when=st.none() | st.just("now") | st.integers(0, DAYS)
    )
    def change_price(self, pick, rise, when):
        self.played["change_price"] += 1
        line = self.live(pick)
        line.price += rise
        since = (-DAYS, 0) if when is None else (when, 0)
        if when == "now":
            since = self.today, line.units().get(self.today, 0)
        line.prices = [each for each in line.prices if each[0] < since] + [(since, line.price)]
        self.desk.put_bid(line.bid(), day(when) if isinstance(when, int) else when)

    @rule(renewed=picks, extended=picks, opened=picks, balance=amounts)
    def upload_sheet(self, renewed, extended, opened, balance):
        """It renews a line under its name, extends another, and says what a third delivered."""
        self.played["upload_sheet"] += 1
        (old := self.live(renewed)).removed_on = self.today
        self.add_line(self.today, old.id)
        old.id = f"{old.id} ({old.number})"
        self.live(extended).last += 10
        if (line := self.live(opened)).first < self.today and not line.opening:
            line.opening = self.today, balance
        self.desk.put_bids(*self.bids())

    @rule(days=st.integers(1, 30))
    def roll(self, days):
        """The plan of a later day must leave each goal what the model does."""
        self.played["roll"] += 1
        self.today += days
        store, name = self.desk.store, self.desk.name
        at = store.books.get(name).periods.start(self.today)
        store.book_plans.ask(name, at, None)
        book = store.books.snapshot(name)
        problem = Planning(book.terms, "reports", book.delivery, None, [], at, at, None).problem
        for line in self.live():
            if line.last >= self.today:
                planned = problem["progress"]["delivered"].get(line.id, [])
                assert sum(planned) == pytest.approx(sum(line.by_day()[0].values()))

    @rule()
    def restart(self):
        self.played["restart"] += 1
        self.desk.close()
        self.desk.restart()
        self.desk.store.upkeep.file_counts(self.desk.name)

    @invariant()
    def agrees_on_every_count_and_cent(self):
        book, lifetime = self.desk.show(), 0
        shown = {bid["id"]: bid["delivered"] for bid in book["bids"]}
        for line in self.live():
            assert shown[line.id] == pytest.approx(sum(line.by_day()[0].values()))
        money = {line.id: line.money(self.known) for line in self.lines}
        for month in self.desk.statement()["months"]:
            statement = self.desk.statement(month)
            billed = {
                each["bid"]: (each["impressions"], each["total"]) for each in statement["lines"]
            }
            advertisers = Counter()
            for line in self.lines:
                impressions, total = (
                    sum(amount for number, amount in each.items() if day(number).startswith(month))
                    for each in (line.by_day()[0], money[line.id])
                )
                assert billed.get(line.id, (0, 0)) == (pytest.approx(impressions), cents(total))
                advertisers[line.bid()["advertiser"]] += total
            for each in statement["advertisers"]:
                assert each["total"] == cents(advertisers[each["advertiser"]])
            lifetime += advertisers.total()
        assert book["earned"]["value"] == pytest.approx(float(lifetime), abs=1e-6)


def cents(money):
    return int(abs(money) * 100 + Fraction(1, 2)) / (100 if money > 0 else -100)


def test_the_ledger_agrees_with_a_plain_model(shared_store_url, tmp_path):
    quick = settings(
        max_examples=4,
        stateful_step_count=25,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    played = Counter()
    run_state_machine_as_test(lambda: Ledger(shared_store_url, tmp_path, played), settings=quick)
    assert len(played) == 7, played
