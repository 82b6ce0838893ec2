"""Everything that can be said of a problem without solving it."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from adalloc.compiled.advice import supply_warnings, term_warnings
from adalloc.compiled.instance import Instance
from adalloc.compiled.references import reference_faults
from adalloc.compiled.resolve import resolve
from adalloc.compiled.size import check_size
from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_FAULTS
from adalloc.schema import Problem, parse_problem
from adalloc.schema.supply import StoredSupply
from adalloc.supply.prices import has_prices
from adalloc.supply.rows import SupplyFile
from adalloc.supply.source import Source
from adalloc.supply.vocabulary import (
    unknown_direct_sales,
    unknown_features,
    unknown_values,
    vocabulary_of,
)


def validate(
    problem: Problem | Mapping[str, Any], *, supply: SupplyFile | None = None
) -> list[str]:
    """Returns the problem's warnings. Raises `InvalidInputError` for its errors.

    `supply` is the file that a `stored` supply stands for.
    """
    instance, warnings = admit(parse_problem(problem, has_file=supply is not None), supply)
    rows = Source(instance.problem, supply).rows()
    matching = np.array(
        [
            rows.by_period(rows.matching(bid.targeting)) @ instance.open[i]
            for i, bid in enumerate(instance.bids)
        ]
    )
    return list(
        dict.fromkeys(
            [*warnings, *rows.warnings, *supply_warnings(instance, rows.by_period(), matching)]
        )
    )


def admit(
    problem: Problem, file: SupplyFile | None, unpriced: str | None = None
) -> tuple[Instance, list[str]]:
    """Compiles the problem and warns without rows, which is quick enough before queueing."""
    warnings = []
    if isinstance(problem.supply, StoredSupply):
        if file is None:
            raise InvalidInputError(
                [Fault(f"no stored supply has the id {problem.supply.id!r}", "/supply/id")]
            )
        if problem.supply.market_prices:
            _refuse(unknown_direct_sales(problem.supply, file))
            file = file.with_prices(problem.supply.direct_sales)
        warnings = file.check(problem.horizon, problem.supply.span_days)
    elif file is not None:
        message = "the problem has its own supply and a supply file too; give only one"
        raise InvalidInputError([Fault(message, "/supply")])
    if problem.options.dispatch == "random" and has_prices(problem):
        message = 'random dispatch cannot see an impression\'s market price; use "waterfall"'
        raise InvalidInputError([Fault(message, "/options/dispatch")])
    check_size(problem)
    given = problem.supply.impressions_per_user or problem.supply.mean_impressions_per_user_per_day
    # A book that counts events learns its users.
    has_users = bool(given or (file and file.has_users())) or problem.options.counts == "events"
    _refuse(reference_faults(problem, has_users, unpriced))
    vocabulary = vocabulary_of(problem, file)
    _refuse(unknown_features(problem, vocabulary))
    instance = resolve(problem)
    return instance, [
        *warnings,
        *instance.warnings,
        *term_warnings(instance),
        *unknown_values(problem, vocabulary),
    ]


def _refuse(faults: Iterable[Fault]) -> None:
    if found := list(islice(faults, MAX_FAULTS)):
        raise InvalidInputError(found)
