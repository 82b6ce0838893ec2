"""What each line has earned on each local day, from its delivery and its terms."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from adalloc.arrays import Floats, Ints, quotient
from adalloc.books import prices
from adalloc.books.delivery import Delivery
from adalloc.books.sponsorships import tabulate_flat_pay
from adalloc.books.terms import Json
from adalloc.compiled.valuation import THRESHOLD_TOLERANCE


class Bill:
    """Tables are lines x days. `known` is the moment up to which the counts are complete."""

    def __init__(self, delivery: Delivery, known: float) -> None:
        self.delivery, self.terms, self.known = delivery, delivery.terms, known
        terms, starts = self.terms, (delivery.reported.start, delivery.opening.start)
        self._bids = list(terms.all_bids.values())
        moments = np.array([terms.periods.start(0), known], np.int64)
        self.edges = edges = terms.periods.days.cover(*starts, moments)
        self.amounts = delivery.tabulate_totals(edges)
        """It holds a table for each field of `Totals`."""
        self.flat_pay, self._reserved = tabulate_flat_pay(delivery, edges, known)
        self._units = self._count_units()
        self.share = self._apply_caps()
        """This share of a day's delivery lies within the caps and budgets."""
        self.billed = self._apply_budgets(self._price())
        self.billed += self.flat_pay

    def tabulate_counted(self, cells: Any) -> Floats:
        """Gives the impressions that count, in that part of the table."""
        return np.asarray(self.amounts[0][cells] * self.share[cells])

    @cached_property
    def spend(self) -> Floats:
        return np.asarray(self.billed.sum(axis=1))

    @cached_property
    def counted_units(self) -> Floats:
        """Returns each line's impressions, viewable impressions and clicks that count."""
        return np.array([np.einsum("ld,ld->l", each, self.share) for each in self._units]).T

    @cached_property
    def bonuses(self) -> Floats:
        """A bonus is earned on the day that reaches it. A campaign's is shared by thresholds."""
        table, index = np.zeros(self.billed.shape), self.delivery.index
        for thresholds, payment in self._list_bonuses():
            lines, needs = [index[bid] for bid in thresholds], np.array([*thresholds.values()])
            enough = needs[:, None] * (1 - THRESHOLD_TOLERANCE)
            so_far = self.tabulate_counted(lines).cumsum(axis=1)
            if (reached := (so_far >= enough).all(axis=0)).any():
                shares = quotient(needs, needs.sum(), 1 / len(needs))
                table[lines, reached.argmax()] += payment * shares
        return table

    @cached_property
    def missed(self) -> dict[str, float]:
        """Maps each guarantee whose flight has ended to the impressions that it fell short by."""
        missed = {}
        for line, (bid, said) in enumerate(self.terms.all_bids.items()):
            if (goal := said.get("guarantee")) and self.terms.has_ended(bid, self.known):
                is_in_clicks = goal.get("clicks") is not None
                need = goal["clicks" if is_in_clicks else "impressions"]
                short = need - self.counted_units[line, 2 if is_in_clicks else 0]
                short /= said["ctr"] if is_in_clicks else 1
                missed[bid] = float(short) if short > 1e-9 * need else 0.0
        return missed

    @cached_property
    def penalties(self) -> Floats:
        """A penalty falls on the last day of its flight."""
        table = np.zeros(self.billed.shape)
        for bid, short in self.missed.items():
            line, end = self.delivery.index[bid], self.terms.find_end(bid) or 0
            penalty = self._bids[line]["guarantee"].get("penalty_cpm", 0)
            table[line, self.find_day(end - 1)] = short * penalty / 1000
        return table

    def sum_up(self, start: float, end: float) -> Floats:
        """Gives each line's `Totals`, counted impressions, bill, bonuses and penalties then."""
        days = np.s_[:, slice(*np.searchsorted(self.edges[:-1], [start, end]))]
        tables = [table[days] for table in self.amounts] + [self.tabulate_counted(days)]
        tables += [table[days] for table in (self.billed, self.bonuses, self.penalties)]
        return np.array([table.sum(axis=1) for table in tables]).T

    def find_day(self, moment: float) -> int:
        return int(np.searchsorted(self.edges[1:-1], moment, "right"))

    def count_day(self, bid: str, start: float) -> list[float]:
        """Gives what counts so far of the day that begins then, in the units that are priced."""
        line, day = self.delivery.index[bid], self.find_day(start)
        if self.edges[day] != start:
            return [0, 0, 0]
        said = self._bids[line] | prices.find_price(self.terms.line(bid), start)
        units = prices.count_units(said, [each[line, day] for each in self.amounts])
        return [float(each * self.share[line, day]) for each in units]

    def _count_units(self) -> list[Floats]:
        """Gives tables of impressions, viewable impressions and clicks, measured or estimated."""
        tables = [self.amounts[0], self.amounts[1].copy(), self.amounts[2].copy()]
        for line, bid in enumerate(self._bids):
            if bid.get("viewability") or bid.get("ctr"):
                units = prices.count_units(bid, [each[line] for each in self.amounts])
                tables[1][line], tables[2][line] = units[1:]
        return tables

    def _apply_caps(self) -> Floats:
        share = np.ones_like(self.amounts[0])
        for used, unit in ((self._units[0], "impressions"), (self._units[2], "clicks")):
            caps = np.array([prices.find_cap(bid, unit) for bid in self._bids])
            for line in np.flatnonzero(used.sum(axis=1) > caps):
                share[line] = np.minimum(share[line], _share_within(used[line], caps[line]))
        return share

    def _price(self) -> Floats:
        rates = np.array([prices.list_rates(bid) for bid in self._bids]).reshape(-1, 3)
        money: Floats = self._units[0] * rates[:, :1]
        for units, rate in zip(self._units[1:], rates.T[1:], strict=True):
            for line in np.flatnonzero(rate).tolist():
                money[line] += units[line] * rate[line]
        money *= self.share
        for line, bid in enumerate(self.delivery.ids):
            if (said := self.terms.line(bid)).prices:
                amounts = [each[line] * self.share[line] for each in self.amounts]
                money[line] = prices.price_by_date(self._bids[line], said, amounts, self.edges)
        self._take_opening_spend(money)
        return money

    def _take_opening_spend(self, money: Floats) -> None:
        """An opening balance that says what it cost is billed at that."""
        opening, costs = self.delivery.opening, {}
        for line in np.unique(opening.line):
            said = self._bids[line]["opening_balance"]
            is_priced = any(prices.list_rates(self._bids[line]))  # A fee is paid by time.
            if is_priced and said.get("spend") is not None and said["impressions"]:
                costs[line] = said["spend"] / said["impressions"]
        if costs:
            (table,) = self.delivery.add_up(opening, self.edges, opening.impressions)
            for line, price in costs.items():
                money[line] *= 1 - quotient(table[line], self.amounts[0][line])
                money[line] += table[line] * self.share[line] * price

    def _apply_budgets(self, money: Floats) -> Floats:
        budgets = np.array([prices.find_limit(bid, "budget") for bid in self._bids])
        for line in np.flatnonzero(money.sum(axis=1) > budgets).tolist():
            self._cut(money, line, _share_within(money[line], budgets[line]))
        members: dict[str | None, list[int]] = {}
        for line, bid in enumerate(self._bids):
            members.setdefault(bid.get("campaign"), []).append(line)
        for campaign in self.terms.problem.get("campaigns", []):
            if campaign.get("budget") is not None and campaign["id"] in members:
                lines = np.array(members[campaign["id"]])
                funds = max(campaign["budget"] - self._reserved[lines].sum(), 0)
                paying = lines[money[lines].any(axis=1)]
                self._cut(money, paying, _share_within(money[paying].sum(axis=0), funds))
        return money

    def _cut(self, money: Floats, lines: Ints | int, share: Floats) -> None:
        money[lines] *= share
        self.share[lines] *= share

    def _list_bonuses(self) -> Iterator[tuple[Json, float]]:
        for bid, said in self.terms.all_bids.items():
            for bonus in said.get("bonuses", ()):
                yield {bid: bonus["impressions"]}, bonus["payment"]
        for campaign in self.terms.problem.get("campaigns", []):
            for bonus in campaign.get("bonuses", ()):
                yield bonus["thresholds"], bonus["payment"]
        ids = {self.terms.line(bid).key: bid for bid in self.terms.all_bids}
        for bonus in self.terms.won_bonuses:
            # Only a line that has delivered nothing is ever forgotten.
            if needs := {ids[key]: n for key, n in bonus["thresholds"].items() if key in ids}:
                yield needs, bonus["payment"]


def _share_within(usage: Floats, limit: float) -> Floats:
    """Returns the share of each day's usage that comes before the limit."""
    room = limit - (usage.cumsum() - usage)
    return np.clip(quotient(room, usage, 1.0 * (room >= 0)), 0, 1)
