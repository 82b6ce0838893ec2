"""What each line has earned on each local day, from its delivery and its terms."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from adalloc.arrays import Floats, Ints, quotient
from adalloc.books import prices
from adalloc.books.delivery import Delivery, measure
from adalloc.books.sponsorships import tabulate_flat_pay
from adalloc.books.terms import Json
from adalloc.compiled.valuation import THRESHOLD_TOLERANCE


class Bill:
    """Tables are lines x days. `known` is the moment up to which the counts are complete."""

    def __init__(self, delivery: Delivery, known: float) -> None:
        self.delivery, self.terms, self.known = delivery, delivery.terms, known
        terms, facts = self.terms, delivery.facts
        self._bids = list(terms.all_bids.values())
        moments = np.array([terms.periods.start(0), known], np.int64)
        self.edges = edges = terms.periods.days.cover(facts.start, moments)
        self.amounts = delivery.add_up(facts, edges, *measure(facts))
        """It holds a table for each field of `Totals`."""
        self.flat_pay, self._reserved = tabulate_flat_pay(delivery, edges, known)
        self._units = prices.count_units(self._bids, self.amounts)
        self.share = self._apply_caps()
        """This share of a day's delivery lies within the caps and budgets."""
        self.billed = self._apply_budgets(self._price()) + self.flat_pay
        self.counted: Floats = self.amounts[0] * self.share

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
        table, index = np.zeros_like(self.billed), self.delivery.index
        for thresholds, payment in self._list_bonuses():
            lines, needs = [index[bid] for bid in thresholds], np.array([*thresholds.values()])
            enough = needs[:, None] * (1 - THRESHOLD_TOLERANCE)
            if (reached := (self.counted[lines].cumsum(axis=1) >= enough).all(axis=0)).any():
                shares = quotient(needs, needs.sum(), 1 / len(needs))
                table[lines, reached.argmax()] += payment * shares
        return table

    @cached_property
    def missed(self) -> dict[str, float]:
        """Maps each guarantee whose flight has ended to the impressions that it fell short by."""
        missed = {}
        for bid, said, units in zip(self.delivery.ids, self._bids, self.counted_units, strict=True):
            if (goal := said.get("guarantee")) and self.terms.has_ended(bid, self.known):
                is_in_clicks = goal.get("clicks") is not None
                need = goal["clicks" if is_in_clicks else "impressions"]
                short = need - units[2 if is_in_clicks else 0]
                short /= said["ctr"] if is_in_clicks else 1
                missed[bid] = float(short) if short > 1e-9 * need else 0.0
        return missed

    @cached_property
    def penalties(self) -> Floats:
        """A penalty falls on the last day of its flight."""
        table = np.zeros_like(self.billed)
        for bid, short in self.missed.items():
            line, end = self.delivery.index[bid], self.terms.find_end(bid) or 0
            penalty = self._bids[line]["guarantee"].get("penalty_cpm", 0)
            table[line, self.find_day(end - 1)] = short * penalty / 1000
        return table

    def find_day(self, moment: float) -> int:
        return int(np.searchsorted(self.edges[1:-1], moment, "right"))

    def count_day(self, bid: str, start: float) -> list[float]:
        """Gives what counts so far of the day that begins then, in the units that are priced."""
        line, day = self.delivery.index[bid], self.find_day(start)
        if self.edges[day] != start:
            return [0, 0, 0]
        said = self._bids[line] | prices.find_price(self.terms.line(bid), start)
        units = prices.count_units([said], [each[[line], day, None] for each in self.amounts])
        return [float(each[0, 0] * self.share[line, day]) for each in units]

    def _apply_caps(self) -> Floats:
        share = np.ones_like(self.amounts[0])
        for used, unit in ((self._units[0], "impressions"), (self._units[2], "clicks")):
            caps = np.array([prices.find_cap(bid, unit) for bid in self._bids])
            over = np.flatnonzero(used.sum(axis=1) > caps)
            share[over] = np.minimum(share[over], _share_within(used[over], caps[over]))
        return share

    def _price(self) -> Floats:
        rates = np.array([prices.list_rates(bid) for bid in self._bids]).reshape(-1, 3)
        money = np.zeros_like(self.share)
        for units, rate in zip(self._units, rates.T, strict=True):
            paying = np.flatnonzero(rate)
            money[paying] += units[paying] * rate[paying, None]
        money *= self.share
        for bid, said in self.terms.lines.items():
            if said.prices and (line := self.delivery.index.get(bid)) is not None:
                amounts = [each[[line]] * self.share[line] for each in self.amounts]
                money[line] = prices.price_by_date(self._bids[line], said, amounts, self.edges)
        self._take_opening_spend(money)
        return money

    def _take_opening_spend(self, money: Floats) -> None:
        """An opening balance that says what it cost is billed at that."""
        opening = self.delivery.opening
        if len(opening):
            (table,) = self.delivery.add_up(opening, self.edges, opening.impressions)
            for line in np.unique(opening.line):
                said = self._bids[line]["opening_balance"]
                is_priced = any(prices.list_rates(self._bids[line]))  # A fee is paid by time.
                if is_priced and said.get("spend") is not None and said["impressions"]:
                    money[line] *= 1 - quotient(table[line], self.amounts[0][line])
                    price = said["spend"] / said["impressions"]
                    money[line] += table[line] * self.share[line] * price

    def _apply_budgets(self, money: Floats) -> Floats:
        budgets = np.array([prices.find_limit(bid, "budget") for bid in self._bids])
        over = np.flatnonzero(money.sum(axis=1) > budgets)
        self._cut(money, over, _share_within(money[over], budgets[over]))
        members: dict[str | None, list[int]] = {}
        for line, bid in enumerate(self._bids):
            members.setdefault(bid.get("campaign"), []).append(line)
        for campaign in self.terms.problem.get("campaigns", []):
            if campaign.get("budget") is not None and campaign["id"] in members:
                lines = np.array(members[campaign["id"]])
                funds = np.array([max(campaign["budget"] - self._reserved[lines].sum(), 0)])
                paying = lines[money[lines].any(axis=1)]
                self._cut(money, paying, _share_within(money[paying].sum(axis=0)[None], funds))
        return money

    def _cut(self, money: Floats, lines: Ints, share: Floats) -> None:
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


def _share_within(usage: Floats, limits: Floats) -> Floats:
    """Returns the share of each day's usage that comes before its row's limit."""
    room = limits[:, None] - (usage.cumsum(axis=1) - usage)
    return np.clip(quotient(room, usage, 1.0 * (room >= 0)), 0, 1)
