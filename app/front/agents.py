"""What a browser's `User-Agent` says of it."""

from functools import lru_cache
from typing import NamedTuple

import crawleruseragents
import user_agents

MAX_LENGTH = 400
"""Some of the patterns are slow on a long text."""


class Agent(NamedTuple):
    is_bot: bool
    device: str | None


def read_agent(text: str) -> Agent:
    return _read(text[:MAX_LENGTH])


@lru_cache(10_000)
def _read(text: str) -> Agent:
    """It takes some milliseconds, but few texts are common."""
    if crawleruseragents.is_crawler(text):
        return Agent(True, None)
    agent = user_agents.parse(text)
    kinds = ("tablet", agent.is_tablet), ("mobile", agent.is_mobile), ("desktop", agent.is_pc)
    return Agent(False, next((device for device, is_so in kinds if is_so), None))
