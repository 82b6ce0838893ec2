"""What a simulated delivery leaves the campaigns' variables worth, and which terms it breaks."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled import Instance, Valuation
from adalloc.compiled.hard_terms import FINEST, HardTerms
from adalloc.schema import Campaign

TOLERANCE = 0.01
"""Real traffic keeps no term exactly, so one counts as broken once it is off by this share."""
SEARCH_SECONDS = 10
"""A campaign's few variables take milliseconds; this only stops a pathological one."""


class Verdict(NamedTuple):
    broken: list[str]
    variables: dict[tuple[str, str], float]
    """The most valuable setting of each campaign's variables that the delivery allows."""


class Score(NamedTuple):
    valuation: Valuation
    impressions: Floats
    """Each bid got so many that count."""
    broken_terms: list[str]


def judge(book: Instance, counted: Floats) -> Verdict:
    """`counted` is bids x periods. `representative` is not judged: it needs more than these."""
    served = np.maximum(counted - book.counted_past_by_period, 0)
    noise = np.full(len(counted), FINEST)
    exact, lenient = (HardTerms(book, served, share, noise) for share in (FINEST, TOLERANCE))
    variables = {}
    for campaign in book.problem.campaigns:
        values = _best_variables(campaign, exact) or _best_variables(campaign, lenient)
        for variable, value in zip(campaign.variables, values, strict=False):
            variables[campaign.id, variable.id] = value
    return Verdict(list(lenient.broken(variables)), variables)


def _best_variables(campaign: Campaign, terms: HardTerms) -> list[float]:
    """Empty if no setting keeps the constraints."""
    variables, rules = campaign.variables, campaign.constraints
    if not variables:
        return []
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to load, and seldom needed

    column = {variable.id: index for index, variable in enumerate(variables)}
    matrix = np.zeros((len(rules), len(variables)))
    for row, rule in enumerate(rules):
        for addend in rule.sum:
            if addend.variable is not None:
                matrix[row, column[addend.variable]] += addend.coefficient
    served, slack = np.array([terms.impressions_in(rule) for rule in rules]).reshape(-1, 2).T
    least = np.array([-np.inf if rule.min is None else rule.min for rule in rules])
    most = np.array([np.inf if rule.max is None else rule.max for rule in rules])
    found = milp(
        np.array([-variable.value for variable in variables], float),
        integrality=np.array([variable.kind == "binary" for variable in variables], int),
        bounds=Bounds([v.min for v in variables], [v.max for v in variables]),
        constraints=LinearConstraint(matrix, least - served - slack, most - served + slack),
        options={"time_limit": SEARCH_SECONDS},
    )
    return [] if found.x is None else found.x.tolist()
