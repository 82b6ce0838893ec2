"""Among mixtures that give each bid the same total, one that follows its traffic over time."""

from adalloc.engine.spreading.evenness import Evenness
from adalloc.engine.spreading.swapping import swapped
from adalloc.engine.spreading.unsold import into_unsold
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.master import Allocation

__all__ = ["spread"]


def spread(model: Model, allocation: Allocation, watch: Watch) -> Allocation:
    if model.inventory.epochs == 1 or not len(allocation.columns):
        return allocation
    allocation = into_unsold(Evenness.of(model, allocation))
    return swapped(Evenness.of(model, allocation), watch)
