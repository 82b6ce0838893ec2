"""A policy and an impression in, a decision out. Nothing here loads a solver or numba."""

from adalloc.serving.decision import Decision, DecisionColumns, Reason
from adalloc.serving.dispatcher import Dispatcher
from adalloc.serving.steering.steerer import Steerer

__all__ = ["Decision", "DecisionColumns", "Dispatcher", "Reason", "Steerer"]
