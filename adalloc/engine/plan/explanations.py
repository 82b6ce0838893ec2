"""What limits each bid, as a code and in words.

A bid that is short of its caps is judged by the impressions that it matches and does not get. If
it could afford some, one of its own terms keeps it from them; if not, their holders outbid it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Mask, quotient, summed
from adalloc.compiled import Instance, Valuation
from adalloc.compiled.face_value import worth_of
from adalloc.compiled.goals import thresholds
from adalloc.engine.inventory.frequency import FrequencyCaps
from adalloc.engine.optimiser import Outcome
from adalloc.engine.parameters import LIMITS
from adalloc.engine.plan.binding import find_binding_terms
from adalloc.engine.plan.rivals import MARKET, MAX_RIVALS, Losses, losses_of
from adalloc.schema import Policy
from adalloc.schema.plan import Limit
from adalloc.supply.rows import Rows

FULL = 0.9995
"""A bid at this share of a limit has reached it, and below that is only nearly there."""
BARGAIN = 0.75
"""An impression that costs under this share of a bid's worth is a bargain. No error in the prices
explains leaving an impression that costs less."""
SOME = 0.01
"""This share of what a bid loses is more than stray probes."""
MUCH = 0.1
"""This share of what a bid loses is more than the search's tolerance leaves over."""

_WORDS: dict[Limit, str] = {
    "budget": "Its budget is {}spent.",
    "max_impressions": "It {}reaches its cap.",
    "guarantee_met": "Its guarantee is {}met.",
    "campaign_budget": "Its campaign's budget is {}spent.",
    "pacing": "Its pacing limits what it can take in each period.",
    "daily_cap": "Its daily cap limits what it can take in each day.",
    "frequency_cap": "Its frequency cap limits how often each user can see it.",
    "supply": "It gets {}all the supply that it matches.",
    "share_of_voice": "It gets its share of the traffic that it matches.",
    "house": "It takes only what would earn nothing.",
    "market": "For the rest of its supply, the market pays at least as much as it does.",
    "representative": (
        "Its scarcest or most expensive group limits it, as it wants a representative mix."
    ),
    "campaign_term": "A ratio or constraint of a campaign holds it back.",
    "flight": "Its flight has no period left in the horizon.",
    "forecast_error": "What else it could take is held in reserve, in case traffic falls short.",
    "search": "The search ended before giving it more, though it outbids some of what is left.",
}


class Reason(NamedTuple):
    limit: Limit
    words: str
    rivals: tuple[str, ...] = ()
    is_oversold: bool = False


class _Shares(NamedTuple):
    """These are shares of what each bid loses on the days that it has room."""

    any_open: Mask
    """It marks the bids with any such loss."""
    cheap: Floats
    """It could afford them."""
    cheap_on_full_days: Floats
    """This one is a share of all that it loses."""
    won: Floats
    """Other bids have them, and not for the market's price."""
    left: Floats
    """Nobody's price explains why it lacks them."""
    to_market: Floats
    rivals: dict[int, list[int]]


def _plain(limit: Limit, is_full: bool = True) -> Reason:
    return Reason(limit, _WORDS[limit].format("" if is_full else "nearly "))


@dataclass(frozen=True)
class Explainer:
    outcome: Outcome
    policy: Policy
    valuation: Valuation
    matching: Floats
    """It holds bids x periods, zero where a bid is not open."""
    near: Floats
    """It holds, by bid, the share of a limit that counts as reaching it."""
    rows: Rows

    def reasons(self) -> dict[int, Reason]:
        """Returns a reason for each bid but the market's levels."""
        bids = np.flatnonzero(~self._instance.is_level).tolist()
        found = {bid: reason for bid in bids if (reason := self._at_a_limit(bid))}
        if rest := [bid for bid in bids if bid not in found]:
            model, asked = self.outcome.model, np.array(rest, np.int64)
            lost = self._judge(losses_of(asked, model, self.policy, self._prices, self._served))
            found |= {bid: self._kept_from(bid, lost) for bid in rest}
        return found

    @property
    def _instance(self) -> Instance:
        return self.outcome.model.instance

    @cached_property
    def _totals(self) -> Floats:
        totals: Floats = self.valuation.counted.sum(axis=1)
        return totals

    @cached_property
    def _served(self) -> Floats:
        return self.valuation.counted - self._instance.counted_past_by_period

    @cached_property
    def _full_days(self) -> Mask:
        """Marks the days on which each bid is at its daily limit."""
        instance = self._instance
        counted = self.valuation.counted
        is_full = (
            instance.days.added_up(counted) >= instance.day_cap_after(counted) * self.near[:, None]
        )
        return is_full & (instance.days.added_up(self.matching) > 0)

    @cached_property
    def _spent(self) -> Floats:
        """Returns, by bid, the share of its campaign's budget."""
        instance, spent = self._instance, np.zeros(len(self._instance.bids))
        for _, budget, members in instance.budgets:
            share = instance.price[members] @ self._totals[members] / budget if budget else 1
            spent[members] = share * (instance.price[members] > 0)
        return spent

    @cached_property
    def _user_limit(self) -> Floats:
        """Returns what each bid's frequency cap would let through, were the bid always first."""
        inventory = self.outcome.model.inventory
        caps, share = FrequencyCaps(self._instance, inventory), np.ones(len(self._instance.bids))
        share[inventory.lines.demand_bid] = caps.reach
        limit: Floats = share * self.matching.sum(axis=1)
        return limit

    @cached_property
    def _thresholds(self) -> dict[int, list[float]]:
        needs: dict[int, list[float]] = {}
        for bid, need, payment in thresholds(self._instance):
            if payment:
                needs.setdefault(bid, []).append(need)
        return needs

    @cached_property
    def _worth(self) -> Floats:
        """Returns, by bid, what one more impression would pay, above the market's lowest price."""
        instance = self._instance
        is_short = self._totals < instance.owed * self.near
        return instance.price + instance.penalty * is_short - instance.market

    @cached_property
    def _most_worth(self) -> Floats:
        return worth_of(self._instance, "open") - self._instance.market

    @cached_property
    def _prices(self) -> Floats:
        """Returns each demand's dual, or all that it pays if its bid wants more."""
        instance, lines = self._instance, self.outcome.model.inventory.lines
        wants = (
            (self._totals < instance.cap * self.near) & (self._spent < self.near) & ~instance.tied
        )
        bid = lines.demand_bid
        wants = wants[bid] & ~self._full_days[bid, instance.days.of[lines.demand_first]]
        return np.maximum(self.outcome.search.prices.demand, self._worth[bid] * wants)

    @cached_property
    def _pressures(self) -> list[Limit | None]:
        return find_binding_terms(self.outcome)

    def _at_a_limit(self, bid: int) -> Reason | None:
        """Returns the reasons that the figures show by themselves."""
        instance, terms, near = self._instance, self._instance.bids[bid], self.near[bid]
        total, served, matching = (
            self._totals[bid],
            self._served[bid].sum(),
            self.matching[bid].sum(),
        )
        if total >= instance.cap[bid] * near and instance.in_flight[bid].any():
            most = terms.most_impressions
            counts = (
                (terms.guarantee.impressions if terms.guarantee else np.inf)
                if most is None
                else most
            )
            is_full = total >= instance.cap[bid] * FULL
            if terms.budget is not None and terms.price and terms.budget / terms.price < counts:
                return _plain("budget", is_full)
            return _plain("guarantee_met" if most is None else "max_impressions", is_full)
        if not instance.open[bid].any():
            return _plain("flight")
        if matching <= 0:
            return Reason("supply", "No forecast impression matches it during its flight.")
        if served >= matching * near:
            return _plain("supply", served >= matching * FULL)
        if instance.competes[bid]:
            return _plain("frequency_cap") if served >= self._user_limit[bid] * near else None
        if self._spent[bid] >= near:
            return _plain("campaign_budget")
        if self._full_days[bid].any():
            return self._by_day(bid)
        if terms.house:
            return _plain("house")
        return self._by_share(bid, quotient(served, instance.share_of_voice[bid] * matching))

    def _by_share(self, bid: int, reached: Floats) -> Reason:
        """`reached` is the part of its share that a sponsorship gets."""
        sponsors = self.outcome.model.inventory.lines.sponsors
        assert sponsors is not None
        own, is_short = sponsors.bids == bid, reached < self.near[bid]
        is_oversold = sponsors.is_oversold[own].any() and reached < 1
        is_passed_over = ((sponsors.shares > 0) & (sponsors.kept < FULL))[own].any()
        if is_short and self._instance.counts_users[bid] and (is_passed_over or not is_oversold):
            return _plain("frequency_cap")
        if not is_oversold:
            return _plain("share_of_voice")
        words = "Its share is scaled down, as sponsorships are oversold."
        return Reason("share_of_voice", words, is_oversold=True)

    @cached_property
    def _is_first(self) -> Mask:
        """Marks the firm guarantees that are short, which only another can outbid."""
        return self._instance.is_firm & (self._totals < self._instance.owed * self.near)

    def _judge(self, lost: Losses) -> _Shares:
        instance, is_first = self._instance, self._is_first[lost.loser]
        worth = np.where(is_first, np.inf, self._worth[lost.loser])
        is_open = ~self._full_days[lost.loser, instance.days.of[lost.period]]
        is_unsold, beats_market = lost.holder == MARKET, lost.market < worth
        is_cheap = lost.price + instance.market < (worth + instance.market) * (
            1 - LIMITS.same_price
        )
        is_cheap &= ~(is_first & instance.is_firm[lost.holder]) | is_unsold
        is_cheap |= is_unsold & beats_market
        is_bargain = lost.price + instance.market < (worth + instance.market) * BARGAIN
        return _Shares(
            any_open=lost.total(is_open) > 0,
            cheap=lost.share(is_cheap, is_open),
            cheap_on_full_days=lost.share(is_cheap & ~is_open, np.ones_like(is_open)),
            won=lost.share(~is_unsold & beats_market, is_open),
            left=lost.share(is_cheap & (is_unsold | (is_bargain & ~is_first)), is_open),
            to_market=lost.share(~beats_market, is_open),
            rivals=lost.rivals(~is_unsold & beats_market & is_open),
        )

    def _kept_from(self, bid: int, lost: _Shares) -> Reason:
        instance, is_first, any_open = self._instance, self._is_first[bid], lost.any_open[bid]
        if reason := self._at_its_goal(bid):
            return reason
        if self._worth[bid] <= 0 and not is_first:
            return self._short_of_bonus(bid) or _plain("market")
        if reason := self._tied(bid, lost.cheap[bid]):
            return reason
        if lost.cheap_on_full_days[bid] >= SOME or (not any_open and self._full_days[bid].any()):
            return self._short_of_supply(bid, lost.cheap_on_full_days[bid]) or self._by_day(bid)
        if instance.counts_users[bid] and (lost.cheap[bid] >= SOME or not any_open):
            return _plain("frequency_cap")
        if not any_open:
            return self._behind_sponsors(bid)
        has_rivals = lost.won[bid] >= SOME
        if lost.left[bid] >= (1 - MUCH if has_rivals else SOME):
            return self._unexplained()
        if not has_rivals:
            return _plain("market")
        rivals = tuple(instance.bids[rival].id for rival in lost.rivals[bid])
        words = f"Its supply is worth more to {', '.join(rivals)}"
        if any(instance.is_firm[rival] for rival in lost.rivals[bid]) and not is_first:
            words = f"Its supply goes to {', '.join(rivals)}, and a firm guarantee comes first"
            return Reason("outbid", f"{words}.", rivals)
        if self.outcome.by_price and any(
            rival in instance.steady and self._most_worth[rival] < self._worth[bid]
            for rival in lost.rivals[bid]
        ):
            words = f"Its supply goes to {', '.join(rivals)}, and steady pacing serves every day"
            return Reason("outbid", f"{words}.", rivals)
        words += ", or to the market" * bool(lost.to_market[bid] >= MUCH)
        words += ", allowing for forecast error" * bool(self.outcome.forecast)
        return Reason("outbid", f"{words}.", rivals)

    def _at_its_goal(self, bid: int) -> Reason | None:
        """It has just what it is owed, or what its bonuses need, and more would not pay."""
        instance, total, near = self._instance, self._totals[bid], self.near[bid]
        stop = (self.policy.stops or {}).get(instance.bids[bid].id, np.inf)
        if total >= stop * near and stop < instance.cap[bid] and stop > np.ceil(instance.owed[bid]):
            return self._short_of_bonus(bid)
        is_there = instance.owed[bid] * near <= total <= instance.owed[bid] / near + 1
        if instance.owed[bid] and is_there and self._served[bid].any():
            return _plain("guarantee_met", total >= instance.owed[bid] * FULL)
        return None

    def _short_of_bonus(self, bid: int) -> Reason | None:
        instance, needs = self._instance, self._thresholds.get(bid)
        if not needs:
            return None
        need = min((n for n in needs if self._totals[bid] < n * (1 - 1e-6)), default=None)
        if need is None:
            return Reason("bonus", "It reaches its last threshold, and more would not pay.")
        left = np.maximum(instance.day_cap[bid] - instance.days.added_up(instance.past[bid]), 0)
        by_day = np.minimum(instance.days.added_up(self.matching[bid]), left).sum()
        most = min(
            instance.counted_past[bid] + min(by_day, self._user_limit[bid]), instance.cap[bid]
        )
        wants = f"Its next bonus needs {need:,.0f} impressions"
        if need > most * (1 + 1e-6):
            return Reason("bonus", f"{wants}, and it can get at most {most:,.0f}.")
        if self.outcome.forecast and need > instance.counted_past[bid] + self._counted_on[bid]:
            words = f"{wants} of the {most:,.0f} that it could get: too many to be worth the risk."
            return Reason("forecast_error", words)
        words = f"{wants}, which would cost more than that pays"
        words += ", allowing for forecast error" * bool(self.outcome.forecast)
        is_bound = (
            instance.tied[bid]
            or instance.payer[bid] < len(instance.budgets)
            or not instance.bids[bid].bonuses
        )
        return Reason("bonus", words + ", or more than other terms allow" * bool(is_bound) + ".")

    @cached_property
    def _counted_on(self) -> Floats:
        """Returns, by bid, the most that the search could give it."""
        program, lines = self.outcome.model.program, self.outcome.model.inventory.lines
        return summed(lines.demand_bid, program.upper[: program.demands], len(self._instance.bids))

    def _tied(self, bid: int, affordable: float) -> Reason | None:
        """Returns the terms that join its impressions to others', where they keep it from some."""
        is_spent = self._spent[bid] >= self.near[bid]
        if not (is_spent or self._instance.tied[bid]) or not affordable:
            return None
        limit = self._pressures[bid]
        if is_spent and limit in ("campaign_budget", None):
            return _plain("campaign_budget", self._spent[bid] >= FULL)
        return _plain(limit) if limit and limit != "campaign_budget" else None

    def _short_of_supply(self, bid: int, withheld: float) -> Reason | None:
        """A daily limit is not the reason if it keeps from the bid little of what it gets or lacks.

        `withheld` is the share of what the bid loses that it could have had without that limit.
        """
        instance, matching, served = (
            self._instance,
            self.matching[bid].sum(),
            self._served[bid].sum(),
        )
        missing = (instance.owed[bid] or instance.cap[bid]) - self._totals[bid]
        if not matching - served < missing < np.inf or withheld * (matching - served) >= MUCH * min(
            missing, served
        ):
            return None
        needs = f"its goal needs {served + missing:,.0f}"
        return Reason("supply", f"Only {matching:,.0f} impressions match it, and {needs}.")

    def _by_day(self, bid: int) -> Reason:
        is_paced = self._instance.is_held_by_pace(bid, self._full_days[bid], self.valuation.counted)
        return _plain("pacing" if is_paced else "daily_cap")

    def _behind_sponsors(self, bid: int) -> Reason:
        """No probe found an impression that it could have had."""
        instance, rows = self._instance, self.rows
        sponsors = np.flatnonzero(instance.is_sponsor & self._served.any(axis=1))
        own = rows.matching(instance.bids[bid].targeting)
        taken = np.array(
            [
                rows.by_period(own & rows.matching(instance.bids[other].targeting))
                @ (instance.open[bid] * (self._served[other] > 0) * instance.share_of_voice[other])
                for other in sponsors
            ]
        )
        ranked = sponsors[np.argsort(-taken)[: min((taken > 0).sum(), MAX_RIVALS)]]
        if not (rivals := tuple(instance.bids[other].id for other in ranked)):
            return _plain("supply", is_full=False)
        words = f"It gets all of its supply that is not sponsored, by {', '.join(rivals)}."
        return Reason("outbid", words, rivals)

    def _unexplained(self) -> Reason:
        if self._instance.problem.options.dispatch == "random":
            words = "Random dispatch cannot pick out the rest of its supply from its channels."
            return Reason("search", words)
        return _plain("forecast_error" if self.outcome.forecast else "search")
