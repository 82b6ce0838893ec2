"""Among mixtures that give each bid the same total, one that follows its traffic over time."""

from adalloc.engine.deadline import Deadline
from adalloc.engine.parameters import LIMITS
from adalloc.engine.spreading.evenness import Evenness
from adalloc.engine.spreading.swapping import swap_periods
from adalloc.engine.spreading.unsold import move_into_unsold
from adalloc.engine.terms.model import Model
from adalloc.engine.waterfalls.master import Allocation

__all__ = ["spread"]


def spread(model: Model, allocation: Allocation, deadline: Deadline) -> Allocation:
    inventory, columns = model.inventory, allocation.columns
    if inventory.epochs == 1 or not len(columns):
        return allocation
    if (
        len(columns.line) * inventory.bitsets.channel_words > LIMITS.quick_words
        and deadline.expired()
    ):
        return allocation
    allocation = move_into_unsold(Evenness.of(model, allocation))
    return swap_periods(Evenness.of(model, allocation), deadline)
