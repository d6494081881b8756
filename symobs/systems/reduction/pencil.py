"""A descriptor plant in exact arithmetic, and the conditions that its reduction collects."""

from collections.abc import Callable, Sequence
from copy import copy
from math import lcm
from typing import TypeVar

import sympy as sp

from symobs.algebra.field import FunctionField, NotSmoothError
from symobs.algebra.ranks import rank_drops
from symobs.algebra.zeros import Span, Zeros, real_poles
from symobs.errors import DesignError
from symobs.systems.in_field import InField
from symobs.systems.linear import Linear
from symobs.systems.model import Model, linear_of
from symobs.systems.reduction.bases import NoBasisError, smooth_basis
from symobs.systems.regressors import regressor_in_time
from symobs.systems.varying import Shown, Varying

Outcome = TypeVar("Outcome")


class Pencil:
    """E, A, B, C, D and F of a plain system. A matrix that the system lacks has no rows or no columns.

    `others` are further formulas that the field must hold. `assumed` collects what must not be 0.
    """

    def __init__(self, system: Linear | Model, span: Span, *others: object) -> None:
        plant = linear_of(system) if isinstance(system, Model) else system
        self.span, self.period = span, plant.period
        self.equations, self.states = plant.A.shape
        self.is_discrete = plant.time.discrete
        F = plant.A.zeros(self.equations, 0)
        if isinstance(system, Model) and (given := regressor_in_time(system)) is not None:
            F = Varying.of(given)
        matrices = [plant.E or plant.A.identity(self.states), *plant.state_space, F]
        reach = 4 * (self.states + F.columns) + 4
        shifts = [
            x.shifted(j) for x in matrices if x.discrete and x.holds_clock for j in range(-reach, reach)
        ]
        self.field = FunctionField(_formulas([*matrices, *shifts, others]), derivatives=reach)
        self._count = lcm(*(x.count for x in (*matrices, *others) if isinstance(x, Varying)))
        self.E, self.A, self.B, self.C, self.D, self.F = map(self.matrix, matrices)
        self.assumed = Zeros()
        self.require_finite([self.E, self.A, self.B, self.C, self.D, self.F], "The system has a pole")
        self.require_rank(self.E, "E changes its rank")

    def with_rows(self, rows: list[int]) -> "Pencil":
        """Some of the equations."""
        part = copy(self)
        part.E, part.A, part.B, part.F = (matrix[rows] for matrix in (self.E, self.A, self.B, self.F))
        part.equations = len(rows)
        return part

    def matrix(self, matrix: Varying | Shown) -> InField:
        steps = tuple(map(self.field.matrix, Varying.of(matrix).steps))
        return InField(self.field, steps * (self._count // len(steps)), self.is_discrete)

    def require(self, zeros: Zeros, failure: str, remedy: str = "") -> None:
        """Refuse the proven zeros, and keep those that depend on parameters as conditions."""
        if zeros.found:
            where = zeros.within(self.period, self.span).where()
            raise DesignError(f"{failure} at {where}; {remedy}give an interval= that avoids that.")
        self.assumed |= zeros

    def require_finite(self, matrices: Sequence[InField], failure: str, remedy: str = "") -> None:
        if entries := [entry for matrix in matrices for entry in matrix.entries if entry.places()]:
            self.require(real_poles(entries, self.span), failure, remedy)

    def is_finite(self, matrix: InField) -> bool:
        """Whether it is proved that the matrix has no pole."""
        return real_poles(matrix.entries, self.span).excluded

    def require_rank(self, matrix: InField, failure: str, remedy: str = "") -> None:
        for step in matrix.steps:
            if any(entry.places() for entry in step.flat):
                self.require(rank_drops(step, self.span), failure, remedy)

    def basis(self, columns: InField, preferred: Sequence[int] = ()) -> InField:
        """A basis of independent columns that serves at every time."""
        found = [smooth_basis(step, self.span, preferred) for step in columns.steps]
        for _, faults in found:
            self.assumed |= faults
        return InField(self.field, tuple(basis for basis, _ in found), self.is_discrete)

    def drift(self, V: InField) -> InField:
        """What takes the place of A when x = V z: the plant becomes E V.ahead z+ = (A V - E V') z."""
        try:
            return self.A @ V - self.E @ V.slope
        except NotSmoothError:  # an algebraic state may jump, as E V does not hold it
            return (self.A + self.E.slope) @ V - (self.E @ V).slope


def _formulas(sources: object) -> object:
    """Nested lists of matrices, with the formulas of each varying one."""
    if isinstance(sources, Varying):
        return list(sources.formulas)
    return list(map(_formulas, sources)) if isinstance(sources, list | tuple) else sources


def on_pencil(
    work: Callable[[Pencil], Outcome], system: Linear | Model, span: Span, *others: object
) -> Outcome:
    """Do some work on the plant. A line can come back reversed after a period, and then needs half angles."""
    pencil = Pencil(system, span, *others)
    try:
        return work(pencil)
    except NoBasisError:
        halves = [sp.cos(pencil.field.generators[place].value / 2) for place in pencil.field.angles()]
        if not halves:
            raise
    return work(Pencil(system, span, *others, *halves))
