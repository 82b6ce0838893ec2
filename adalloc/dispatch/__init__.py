"""A policy and an impression in, a decision out. Nothing here loads a solver or numba."""

from adalloc.dispatch.decision import Decision, DecisionColumns, Reason
from adalloc.dispatch.dispatcher import Dispatcher
from adalloc.dispatch.steering.steerer import Steerer

__all__ = ["Decision", "DecisionColumns", "Dispatcher", "Reason", "Steerer"]
