"""The plant and the gain that a certificate belongs to."""

from dataclasses import dataclass
from itertools import cycle, islice
from math import lcm

import sympy as sp

from symobs.algebra import linear
from symobs.algebra.deferred import expanded, presented
from symobs.algebra.field import FunctionField
from symobs.errors import SymobsError
from symobs.reading.matrices import exact
from symobs.systems.descriptor import Coefficient
from symobs.systems.loops import each_step
from symobs.systems.model import Model, given_matrices, steps_of


@dataclass(frozen=True, eq=False)
class Subject:
    """A plain `system` under a `gain` named L, H or K, or under none.

    A gain that acts on a `reduced` plant alone means something else in other coordinates, so that counts too.
    """

    system: Model
    name: str | None
    gain: Coefficient | None
    reduced: Model | None = None

    def difference(self, other: "Subject") -> str | None:
        """Which of "plant" and "gain" is not shown to be the same in both; None if both are."""
        if not _is_same_plant(self.system, other.system):
            return "plant"
        if self.name is None or other.name is None:
            return None if self.name == other.name else "gain"
        if (self.name == "K") != (other.name == "K") or not _is_same_plant(self.reduced, other.reduced):
            return "gain"
        theirs = (
            other.gain if self.name == other.name else each_step(expanded(other.gain), lambda step: -step)
        )
        return None if _is_same(self.gain, theirs) else "gain"


def _is_same_plant(first: Model | None, second: Model | None) -> bool:
    if first is None or second is None:
        return first is second
    ours, theirs = given_matrices(first), given_matrices(second)
    return ours.keys() == theirs.keys() and all(_is_same(ours[name], theirs[name]) for name in ours)


def _is_same(first: Coefficient, second: Coefficient) -> bool:
    if isinstance(first, tuple) != isinstance(second, tuple):
        return False
    first, second = steps_of(first), steps_of(second)
    pairs = islice(zip(cycle(first), cycle(second)), lcm(len(first), len(second)))
    return all(a == b or _are_equal(a, b) for a, b in pairs)


def _are_equal(*pair: sp.ImmutableMatrix) -> bool:
    """Whether two matrices that are written in different ways are proven equal."""
    if pair[0].shape != pair[1].shape:
        return False
    try:
        first, second = (exact(expanded(presented(matrix))) for matrix in pair)
        if first == second:
            return True
        field = FunctionField(first, second)
        return linear.is_zero(field.matrix(first) - field.matrix(second))
    except SymobsError:
        return False
