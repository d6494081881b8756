"""The nonlinear model that a linearised plant keeps, with its trajectory and its input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix, unknowns
from symobs.errors import ModelError
from symobs.numerics.doubles import Floats, sample


@dataclass(frozen=True)
class Function:
    """A column of `size` entries that depends on t and on some vectors: a `formula`, or else `python`."""

    size: int
    variables: tuple[tuple[sp.Symbol, ...], ...] = ()
    formula: Matrix | None = None
    python: Callable[..., Floats] | None = None

    @classmethod
    def of(cls, formula: Matrix, *variables: tuple[sp.Symbol, ...]) -> "Function":
        return cls(formula.rows, variables, formula)

    @property
    def names(self) -> list[str]:
        return [x.name for vector in self.variables for x in vector]

    @property
    def unknowns(self) -> list[sp.Expr]:
        """The parameters and signals."""
        found = [] if self.formula is None else unknowns([self.formula])
        return [x for x in found if str(x) not in self.names]

    def at(self, times: Floats) -> Floats:
        """One that depends on t alone, with the entries along a new last axis."""
        if self.unknowns:
            raise ModelError(f"{self.unknowns[0]} has no value in the trajectory; give it one with subs.")
        return sample(self.formula, times)[..., 0] if self.size else np.zeros((*times.shape, 0))

    def called(self, times: Floats, values: Floats) -> Floats:
        """The Python function at N times, with the variables in the rows of `values`. It has time first."""
        assert self.python is not None
        n = len(self.variables[0])
        return np.array([self.python(time, z[:n], z[n:]) for time, z in zip(times, values, strict=True)])


@dataclass(frozen=True)
class Nonlinear:
    """x' = f(t, x, u) and y = h(t, x, u), which x = path(t) and u = drive(t) solve. In plain symbols."""

    f: Function
    h: Function
    path: Function
    drive: Function

    @property
    def unknowns(self) -> list[sp.Expr]:
        return [x for function in vars(self).values() for x in function.unknowns]

    def mapped(self, change: Callable[[Matrix], Matrix]) -> "Nonlinear":
        functions = vars(self).values()
        return Nonlinear(
            *(x if x.formula is None else replace(x, formula=change(x.formula)) for x in functions)
        )


class Call(NamedTuple):
    """A function under its name in code. It gets the time `start` + `width` times the system's clock."""

    name: str
    function: Function
    start: float = 0.0
    width: float = 1.0

    def time(self, clock: str) -> str:
        return f"{self.start!r} + " * bool(self.start) + f"{self.width!r}*" * (self.width != 1) + clock

    def text(self, clock: str, arguments: Sequence[str]) -> str:
        return f"{self.name}({', '.join([self.time(clock), *arguments])})"
