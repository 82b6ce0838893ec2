"""What the front needs of a book's terms, which a policy does not hold."""

from typing import NamedTuple, Self

from adalloc.books.terms import Terms
from adalloc.serving.decision import PRIORITY_FLOOR
from app.front.markup import Markup

LEAST_CEILING = 50.0
KEPT_RETIRED = 1_000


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
        dearest = max([problem.market_cpm, *(bid.price * 1000 for bid in problem.bids)])
        ceiling = min(max(2 * dearest, LEAST_CEILING), PRIORITY_FLOOR)
        return cls(creatives, list(terms.bids), problem.currency, ceiling)

    def follow(self, earlier: Self | None) -> Self:
        """Keeps creatives that were just removed, which the plan and readers' pages still have."""
        before = earlier.creatives.items() if earlier else ()
        retired = [(name, markup) for name, markup in before if name not in self.creatives]
        return self._replace(creatives=dict(retired[-KEPT_RETIRED:]) | self.creatives)
