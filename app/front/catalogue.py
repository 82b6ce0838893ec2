"""What the front needs of a book's terms, which a policy does not hold."""

from typing import NamedTuple, Self

from adalloc.books.terms import Terms
from adalloc.serving.decision import PRIORITY_FLOOR
from app.front.markup import Markup

LEAST_CEILING = 50.0


class Catalogue(NamedTuple):
    creatives: dict[tuple[str | None, str | None], Markup]
    """They are listed by the ids of bid and creative. Tokens may hold a bid's former id."""
    bids: list[str]
    currency: str | None
    ceiling: float
    """A higher floor is learned as this, so that no client can make the market look priceless."""

    @classmethod
    def of(cls, terms: Terms) -> Self:
        problem, creatives = terms.parsed, dict[tuple[str | None, str | None], Markup]()
        for bid in problem.bids:
            former = set(terms.line(bid.id).former_names) - terms.bids.keys()
            for creative in bid.creatives or ():
                names = [(name, creative.id) for name in (bid.id, *former)]
                creatives |= dict.fromkeys(names, Markup.of(creative))
        dearest = max([problem.market_cpm, *(bid.cpm or 0 for bid in problem.bids)])
        ceiling = min(max(2 * dearest, LEAST_CEILING), PRIORITY_FLOOR)
        return cls(creatives, list(terms.bids), problem.currency, ceiling)
