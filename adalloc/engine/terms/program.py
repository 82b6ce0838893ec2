"""A Pyomo model compiled to matrices, in impressions and money."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from adalloc.arrays import Floats, Ints, Mask, quotient
from adalloc.schema.plan import Limit


@dataclass(frozen=True)
class Term:
    """It says what a row stands for, in the user's words."""

    name: str
    bids: tuple[str, ...] = ()
    limit: Limit | None = None
    """It is the plan's `limited_by`, if the term ties a bid's impressions to others."""
    campaigns: tuple[str, ...] = ()
    is_elastic: bool = False
    """It counts delivery that is already past, and so may have to give way."""


@dataclass(frozen=True)
class Duals:
    demand: Floats
    """It holds the dual of one impression, above the market price."""
    row: Floats

    def toward(self, other: "Duals", share: float) -> "Duals":
        return Duals(
            self.demand + share * (other.demand - self.demand),
            self.row + share * (other.row - self.row),
        )


@dataclass(frozen=True)
class Program:
    """It maximises `gain @ z + constant` within bounds and `matrix @ z <= limit`, or `equal`.

    The first `demands` variables are impressions delivered. Every bound is finite.
    """

    demands: int
    gain: Floats
    constant: float
    lower: Floats
    upper: Floats
    binary: Mask
    matrix: "sparse.csr_array[np.float64]"
    limit: Floats
    equal: Mask
    terms: Sequence[Term | None]
    named: dict[tuple[str, str], int] = field(default_factory=dict)
    """It holds campaigns' variables, by campaign and id."""
    levels: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """It holds the demands of the market's price levels."""
    firm: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """It holds the variables that add up to what the firm guarantees get of what they are owed."""
    soft: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """These are the slacks of soft rows."""

    @cached_property
    def transposed(self) -> "sparse.csr_array[np.float64]":
        return sparse.csr_array(self.matrix.T)

    @cached_property
    def size(self) -> Floats:
        """Returns each variable's magnitude."""
        size = np.maximum(abs(self.lower), abs(self.upper))
        return np.where(size > 0, size, 1)

    @property
    def open_binaries(self) -> Mask:
        return self.binary & (self.lower < self.upper)

    def value(self, z: Floats) -> float:
        return float(self.gain @ z) + self.constant

    def forfeit(self, z: Floats) -> float:
        """Returns what the objective charges for soft rows, which is no money."""
        return -float(self.gain[self.soft] @ z[self.soft])

    def worth(self, row_duals: Floats) -> Floats:
        """Returns what a unit of each variable gains after paying for the rows that it uses."""
        worth: Floats = self.gain - self.transposed @ row_duals
        return worth

    def objective_coefficients(self) -> Floats:
        """Returns each demand's gain, with that of the variables that it unlocks."""
        demands, size = self.demands, self.size
        others = self.matrix[:, demands:].maximum(0)
        needed = others @ size[demands:]
        unlocked = others.sign() @ np.maximum(self.gain[demands:] * size[demands:], 0)
        per_unit = quotient(unlocked, needed)
        values = self.gain[:demands] - self.matrix[:, :demands].minimum(0).T @ per_unit
        return np.where(self.upper[:demands] > 0, values, 0)

    def usable(self, prices: Floats) -> Floats:
        """Puts no price on a closed demand, and just their own on the market's levels."""
        prices = prices.copy()
        prices[self.levels] = self.gain[self.levels]
        return np.where(self.upper[: self.demands] > 0, prices, 0)

    def surplus(self, prices: Duals) -> float:
        """Returns the most that the terms earn if they pay these prices for impressions.

        With the most that supply earns at the same prices, this bounds every policy. That holds for
        any prices that are not negative, so no solver's tolerance enters the proof.
        """
        net = self.worth(prices.row)
        net[: self.demands] -= prices.demand
        return (
            float(np.maximum(net * self.lower, net * self.upper).sum() + prices.row @ self.limit)
            + self.constant
        )

    def fix_binaries(self, z: Floats) -> Self:
        fixed = np.round(z[: len(self.gain)])
        return replace(
            self,
            lower=np.where(self.binary, fixed, self.lower),
            upper=np.where(self.binary, fixed, self.upper),
        )

    def with_rows(self, rows: Any, limit: Floats) -> Self:
        return replace(
            self,
            matrix=sparse.csr_array(sparse.vstack([self.matrix, rows])),
            limit=np.concatenate([self.limit, limit]),
            equal=np.concatenate([self.equal, np.zeros(len(limit), bool)]),
            terms=[*self.terms, *[None] * len(limit)],
        )

    def with_variables(self, upper: Floats, columns: Any = None) -> Self:
        """Adds variables from 0 to `upper` that gain nothing."""
        if columns is None:
            columns = sparse.csr_array((len(self.limit), len(upper)))
        return replace(
            self,
            gain=np.concatenate([self.gain, np.zeros(len(upper))]),
            lower=np.concatenate([self.lower, np.zeros(len(upper))]),
            upper=np.concatenate([self.upper, upper]),
            binary=np.concatenate([self.binary, np.zeros(len(upper), bool)]),
            matrix=sparse.csr_array(sparse.hstack([self.matrix, columns])),
        )

    def with_slack(self, rows: Ints, most: Floats) -> Self:
        """Adds a variable for each of these rows, by which it may be exceeded."""
        entries = (-np.ones(len(rows)), (rows, np.arange(len(rows))))
        return self.with_variables(
            most, sparse.csr_array(entries, shape=(len(self.limit), len(rows)))
        )

    def with_objective(self, gain: Floats) -> Self:
        return replace(self, gain=gain, constant=0.0)


def compiled(model: Any) -> Program:
    """`model.terms` is the block of terms."""
    block = model.terms
    variables = [*block.delivered.values(), *block.auxiliary.values()]
    form = LinearStandardFormCompiler().write(
        model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None
    )
    place = {id(variable): index for index, variable in enumerate(variables)}
    used = np.array([place[id(variable)] for variable in form.columns], np.int64)
    gain = np.zeros(len(variables))
    gain[used] = form.c.toarray().ravel()
    sense = np.array([row.bound_type for row in form.rows], float)
    sign = np.where(sense < 0, -1.0, 1.0)
    entries = sparse.coo_array(form.A)
    matrix = sparse.csr_array(
        (entries.data * sign[entries.row], (entries.row, used[entries.col])),
        shape=(len(sign), len(variables)),
    )
    lower, upper = (
        np.array([variable.bounds for variable in variables], float).reshape(-1, 2).T.copy()
    )
    return Program(
        demands=len(block.delivered),
        gain=np.where((lower == 0) & (upper == 0), 0, gain),
        constant=float(form.c_offset[0]),
        lower=lower,
        upper=upper,
        binary=np.array([variable.is_binary() for variable in variables], bool),
        matrix=matrix,
        limit=sign * np.array(form.rhs, float),
        equal=sense == 0,
        terms=[block.term_of.get(id(row.constraint)) for row in form.rows],
        named={name: place[id(variable)] for name, variable in block.named.items()},
        firm=np.array([place[id(variable)] for variable in block.firm], np.int64),
        soft=np.array([place[id(variable)] for variable in block.soft], np.int64),
    )
