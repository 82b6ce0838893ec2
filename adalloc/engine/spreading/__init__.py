"""Among mixtures that give each bid the same total, one that follows its traffic over time."""

from adalloc.engine.spreading.evenness import Evenness
from adalloc.engine.spreading.swapping import swapped
from adalloc.engine.spreading.unsold import MAX_WORDS, into_unsold
from adalloc.engine.terms.model import Model
from adalloc.engine.watch import Watch
from adalloc.engine.waterfalls.master import Allocation

__all__ = ["spread"]


def spread(model: Model, allocation: Allocation, watch: Watch) -> Allocation:
    inventory, columns = model.inventory, allocation.columns
    if inventory.epochs == 1 or not len(columns):
        return allocation
    if len(columns.line) * inventory.bitsets.channel_words > MAX_WORDS and watch.expired():
        return allocation
    allocation = into_unsold(Evenness.of(model, allocation))
    return swapped(Evenness.of(model, allocation), watch)
