"""The compiled passes, against the same sums taken row by row."""

import numpy as np
import pytest
from pytest import approx

from adalloc.engine.inventory.bitsets import Bitsets
from adalloc.errors import SolverError
from adalloc.supply.rows import Column, PackedColumn, Rows

VALUES = {"a": 2, "b": 5, "c": 90}


def some_rows(random, count):
    """A run of equal masses, a run of unequal ones, and a second period with gaps."""
    columns = {
        name: (PackedColumn if values < 9 else Column)(
            [(str(value),) for value in range(values)], random.integers(values, size=count)
        )
        for name, values in VALUES.items()
    }
    first = np.where(np.arange(count) < count * 0.7, 2.0, random.uniform(1, 9, count))
    second = first * random.integers(3, size=count)
    return Rows.from_masses(columns, np.array([first, second][: random.integers(1, 3)]))


def some_targeting(random, depth=3):
    kind = random.choice(["in", "lt", "not", "all", "any"] if depth else ["in", "lt"])
    feature = str(random.choice([*VALUES, "absent"]))
    if kind == "in":
        return {"feature": feature, "in": random.integers(VALUES.get(feature, 2), size=2).tolist()}
    if kind == "lt":
        return {"feature": feature, "lt": int(random.integers(4))}
    if kind == "not":
        return {"not": some_targeting(random, depth - 1)}
    return {str(kind): [some_targeting(random, depth - 1) for _ in range(random.integers(4))]}


def served(left, matched, rates, wanted):
    taken, rates = [], rates.copy()
    for entry, rows in enumerate(matched):
        if left[rows].sum() * rates[entry] > wanted[entry]:
            rates[entry] = wanted[entry] / left[rows].sum()
        taken.append(left[rows].sum() * rates[entry])
        left = np.where(rows, left * (1 - rates[entry]), left)
    return taken


@pytest.mark.parametrize("count", [1, 63, 64, 700, 4_096, 9_001, 90_000])
@pytest.mark.parametrize("seed", range(3))
def test_the_passes_give_the_row_by_row_sums(count, seed):
    random = np.random.default_rng([count, seed])
    rows, split = some_rows(random, count), some_targeting(random)
    targetings = [None, *(some_targeting(random) for _ in range(80))]
    channels = [split, {"not": split}]
    bitsets = Bitsets(rows, targetings, channels)
    matched = np.array([rows.matching(each) for each in targetings])
    masses = np.array([rows.shapes.toarray() * rows.matching(each) for each in channels])
    assert bitsets.line_mass == approx(np.einsum("csr,lr->cls", masses, matched))

    channel, shape = np.divmod(np.arange(2 * len(masses[0])), len(masses[0]))
    line = random.integers(len(targetings), size=(len(channel), 30), dtype=np.int32)
    rates = random.choice([0, 0.05, 0.5, 1], line.shape, p=[0.1, 0.4, 0.4, 0.1])
    wanted = count * random.choice([0, 0.01, 0.1, np.inf], line.shape)
    lists = channel, shape, 30 * np.arange(len(channel) + 1), line.ravel()
    for limits, found in (
        (wanted + np.inf, bitsets.first_match(*lists, rates.flatten())),
        (wanted, bitsets.throttled_match(*lists, wanted.ravel(), rates.flatten())),
    ):
        expected = map(served, masses[channel, shape], matched[line], rates, limits)
        assert found == approx(np.ravel(list(expected)), abs=1e-9 * count)


@pytest.mark.parametrize("second", [None, {"any": []}])
def test_channels_that_overlap_or_leave_rows_out_are_refused(second):
    rows = some_rows(np.random.default_rng(0), 100)
    with pytest.raises(SolverError, match="partition"):
        Bitsets(rows, [None], [{"feature": "a", "in": [0]}, second])
