"""Formulas as fast functions on doubles, for searches and simulations that prove nothing."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add, mul
from typing import Any, Protocol, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef

from symobs.algebra.balls import approximate
from symobs.algebra.functions import in_core_terms
from symobs.algebra.jets import Jets, Part, Term
from symobs.algebra.symbols import flat, k, t
from symobs.display import brief
from symobs.errors import ModelError

Floats = NDArray[Any]
Sampled: TypeAlias = Any  # a double or a truth value, or an array of them over time

# Each operation goes by the name that numpy has for it.
_OPERATIONS = {
    **{getattr(sp, name): name for name in "sin cos tan exp log sinh cosh tanh sign floor".split()},
    **{sp.Add: "add", sp.Mul: "multiply", sp.Pow: "power", sp.Mod: "mod", sp.Heaviside: "heaviside"},
    **{sp.atan: "arctan", sp.Abs: "abs", sp.ceiling: "ceil", sp.Max: "maximum", sp.Min: "minimum"},
    **{sp.And: "logical_and", sp.Or: "logical_or", sp.Not: "logical_not", sp.Eq: "equal", sp.Ne: "not_equal"},
    **{sp.Lt: "less", sp.Le: "less_equal", sp.Gt: "greater", sp.Ge: "greater_equal"},
}


class Source(Protocol):
    """What the evaluators need of a `Varying`."""

    discrete: bool
    is_held: bool

    def at(self, times: Floats) -> Floats: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def count(self) -> int: ...

    @property
    def sources(self) -> sp.Tuple: ...

    @property
    def doubles(self) -> Floats: ...

    @property
    def parts(self) -> Sequence[Part]: ...

    @property
    def presented(self) -> "Source": ...


def as_double(number: sp.Expr) -> float:
    """A real constant as the nearest double. An imaginary part is refused, never dropped."""
    if number.is_Rational and abs(number.p.bit_length() - number.q.bit_length()) < 1000:
        return float(number.p / number.q)
    if number.is_Float:
        return float(number)
    value = approximate(number)
    if abs(value.imag) > max(1e-30 * abs(value.real), 1e-50):  # conjugates cancel only up to rounding
        raise ModelError(f"{brief(number, 60)} is not real; write the formula with real numbers.")
    return value.real


def double_matrix(matrix: sp.MatrixBase) -> Floats:
    return np.array([as_double(entry) for entry in flat(matrix)]).reshape(matrix.shape)


def doubles(matrices: Floats | Sequence[sp.MatrixBase]) -> Floats:
    if isinstance(matrices, np.ndarray):
        return matrices.astype(float)
    converted = {id(step): step for step in matrices}
    arrays = {key: double_matrix(step) for key, step in converted.items()}
    return np.array([arrays[id(step)] for step in matrices])


def sample(matrix: "sp.MatrixBase | Source", times: Floats) -> Floats:
    """The matrix at each time, with the shape (*times.shape, rows, columns). Nothing is compiled for it."""
    times = np.asarray(times, dtype=float)
    if isinstance(matrix, sp.MatrixBase):
        parts, clock, count = flat(matrix), t, 1
    elif matrix.sources and not matrix.is_held:
        parts, clock, count = matrix.parts, k if matrix.discrete else t, matrix.count
    else:
        return matrix.at(times)
    with np.errstate(all="ignore"):
        entries = [np.broadcast_to(x, times.shape) for x in _Samples({clock: times}).values(parts)]
    steps = np.stack(entries, axis=-1).reshape(times.size, count, *matrix.shape)
    return at_own_steps(steps, times.ravel()).reshape(times.shape + matrix.shape)


def step_places(times: Floats, count: int) -> Floats:
    """Where each time lies in a cycle of so many steps."""
    return (times % count).astype(int) if count > 1 else np.zeros(times.shape, int)


def at_own_steps(steps: Floats, times: Floats) -> Floats:
    """From every step of a cycle at each of N times, the one that each time has."""
    count = steps.shape[1]
    return steps[np.arange(len(times)), step_places(times, count)] if count > 1 else steps[:, 0]


class Walker(ABC):
    """Call it on a formula for its value, which `apply` makes. It also gives a chain its numbers."""

    def __init__(self, known: dict[sp.Basic, Sampled]) -> None:
        self.known = known
        self.jets = Jets(self)

    @abstractmethod
    def apply(self, operation: str, *arguments: Sampled) -> Sampled: ...

    @abstractmethod
    def combination(self, terms: Sequence[Term]) -> Sampled: ...

    @abstractmethod
    def inverse(self, rows: list[list[Sampled]]) -> list[list[Sampled]]: ...

    def leaf(self, expression: sp.Expr) -> Sampled:
        return self(expression)

    def is_delicate(self, expression: sp.Expr) -> bool:
        return False

    def values(self, parts: Iterable[Part]) -> list[Sampled]:
        return self.jets.values(parts, self, 0.0)

    def __call__(self, expression: sp.Basic) -> Sampled:
        if expression not in self.known:
            self.known[expression] = self.new_value(expression)
        return self.known[expression]

    def new_value(self, expression: sp.Basic) -> Sampled:
        if expression in (sp.true, sp.false):
            return float(bool(expression))
        if expression.is_number:
            return as_double(expression)
        if isinstance(expression, sp.Piecewise):
            chosen = np.nan
            for value, holds in reversed(expression.args):
                branch = self(value)
                chosen = branch if holds == sp.true else self.apply("where", self(holds), branch, chosen)
            return chosen
        if operation := _OPERATIONS.get(expression.func):
            first, *others = map(self, expression.args)
            if not others:
                return self.apply(operation, first)
            return reduce(lambda a, b: self.apply(operation, a, b), others, first)
        if (rewritten := in_core_terms(expression)) is not None:
            return self(rewritten)
        if expression.is_Symbol or expression.atoms(AppliedUndef):
            raise ModelError(
                f"{brief(expression, 60)} has no numerical value; give it one, with subs or under "
                "[parameters]."
            )
        raise ModelError(
            f"{brief(expression, 60)} cannot be computed in doubles; write it with the functions that "
            "docs/input.md lists."
        )


class _Samples(Walker):
    """Its values are arrays over time."""

    def apply(self, operation: str, *arguments: Sampled) -> Sampled:
        return getattr(np, operation)(*arguments)

    def combination(self, terms: Sequence[Term]) -> Sampled:
        products = (
            reduce(mul, factors if weight == 1 else [float(weight), *factors]) for weight, factors in terms
        )
        return reduce(add, products)

    def inverse(self, rows: list[list[Sampled]]) -> list[list[Sampled]]:
        entries = np.broadcast_arrays(*(0.0 if entry is None else entry for row in rows for entry in row))
        matrices = np.stack(entries, axis=-1).reshape(*entries[0].shape, len(rows), len(rows))
        is_regular = np.abs(np.linalg.slogdet(matrices).sign)[..., None, None] == 1
        inverse = np.where(
            is_regular, np.linalg.inv(np.where(is_regular, matrices, np.eye(len(rows)))), np.nan
        )
        return [list(row) for row in np.moveaxis(inverse, (-2, -1), (0, 1))]
