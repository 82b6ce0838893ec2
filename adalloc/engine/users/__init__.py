"""Waterfalls in; what they deliver to users whom frequency caps count out."""

from importlib import import_module


def compile_kernels() -> None:
    """They take as long as all others together, and most books need none of them."""
    import_module("adalloc.engine.users.visits")
    import_module("adalloc.engine.users.histories")
