"""What an impression is worth to each bid, for an ad server that ranks by price with no plan."""

from typing import Literal

import numpy as np

from adalloc.arrays import Floats, Ints, quotient
from adalloc.compiled.goals import bonus_goals, thresholds
from adalloc.compiled.instance import Favour, Instance

__all__ = ["bonus_goals", "thresholds"]


def worth_of(book: Instance, bonus: Literal["none", "chased", "open"] = "none") -> Floats:
    """Returns each bid's price and avoided penalty, with the premium of a firm guarantee.

    A `chased` bonus is spread over the bid's cap, and each `open` one over what it still needs.
    """
    worth = _price_and_penalty(book) + _firm_premium(book) * book.is_firm
    if bonus == "chased":
        goals, payments = bonus_goals(book)
        return worth + quotient(payments, np.where(np.isfinite(book.cap), book.cap, goals))
    return worth + _open_bonuses(book) if bonus == "open" else worth


def auction_worth(book: Instance, *, chase_bonuses: bool) -> Floats:
    return worth_of(book, "chased" if chase_bonuses else "none")


def full_worth(book: Instance) -> Floats:
    return worth_of(book, "open")


def rank_by_worth(book: Instance, worth: Floats, bids: Ints) -> Ints:
    """Orders the places in `bids` that beat the market, and then house ads if it pays nothing."""
    order = np.argsort(-worth[bids], kind="stable")
    house = np.flatnonzero(book.is_house[bids] & (book.market == 0))
    return np.concatenate([order[worth[bids[order]] > book.market], house])


def favour_of(book: Instance) -> Favour:
    """Until a search knows better, the firm guarantees are expected to get all they are owed."""
    owed = float((book.owed - book.counted_past) @ book.is_firm)
    return book.favour or Favour(_firm_premium(book), owed)


def _firm_premium(book: Instance) -> float:
    """It is twice what any other use of an impression is worth, so that no tolerance hides it."""
    if not book.is_firm.any():
        return 0
    rivals = np.where(book.is_firm, book.price, _price_and_penalty(book)) + _open_bonuses(book)
    return 2 * (float(rivals[book.competes].max(initial=book.market)) or 1e-3)


def _price_and_penalty(book: Instance) -> Floats:
    return book.price + np.where(book.owed > book.counted_past, book.penalty, 0)


def _open_bonuses(book: Instance) -> Floats:
    worth = np.zeros(len(book.bids))
    for bid, need, payment in thresholds(book):
        if book.counted_past[bid] < need <= book.cap[bid]:
            worth[bid] += payment / max(need - book.counted_past[bid], 1)
    return worth
