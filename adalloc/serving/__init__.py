"""Serving turns a policy and a request into a decision. Nothing here loads a solver or numba."""

from adalloc.serving.decision import Decision, DecisionColumns, Reason
from adalloc.serving.dispatcher import Dispatcher
from adalloc.serving.steerer import Steerer

__all__ = ["Decision", "DecisionColumns", "Dispatcher", "Reason", "Steerer"]
