"""What a frequency cap leaves of the impressions offered to a bid."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import bdtr, bdtrc

from adalloc.arrays import Floats


def capped_share(offered: Floats, cap: int, impressions_per_user: Mapping[int, float]) -> Floats:
    """Returns E[min(Binomial(V, offered), cap)] / E[V]: the share of its supply that a bid gets."""
    visits = np.array(list(impressions_per_user), np.int64)
    users = np.array(list(impressions_per_user.values()), float)
    chance = np.clip(offered, 0, 1)[..., None]
    over = visits > cap
    seen = visits * chance
    if over.any():
        heavy = visits[over]
        seen[..., over] = heavy * chance * bdtr(cap - 1, heavy - 1, chance) + cap * bdtrc(
            cap, heavy, chance
        )
    share: Floats = seen @ users / (visits @ users)
    return share


class FrequencyCurve:
    """`capped_share` as a table, which can be read both ways."""

    def __init__(self, cap: int, impressions_per_user: Mapping[int, float]) -> None:
        points = int(np.clip(400_000 // len(impressions_per_user), 513, 16_385))
        self._offered = np.linspace(0, 1, points) ** 2
        self._won = np.maximum.accumulate(capped_share(self._offered, cap, impressions_per_user))

    def won(self, offered: Floats) -> Floats:
        return np.interp(offered, self._offered, self._won)

    def offered(self, won: Floats) -> Floats:
        return np.interp(won, self._won, self._offered)


def share_under(offered: Floats, curves: Sequence[tuple[int, Mapping[int, float]]]) -> Floats:
    """`capped_share` by the tightest of several caps, each with the users of its window."""
    shares: Floats = np.min([offered, *(capped_share(offered, *curve) for curve in curves)], axis=0)
    return shares
