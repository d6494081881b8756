"""A matrix that varies with time, continuous or discrete, held as formulas or as numbers.

Write x+ for the derivative x', or for the next value x[k+1]. In both cases

    (M x)+ = M.ahead x+ + M.slope x.

Sums and products are exact: a float stands for its shortest decimal. To invert, or to decide what is 0, enter
a field with `in_field`.
"""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import cycle, islice
from math import lcm
from operator import add, mul, sub
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpq, fmpq_mat
from mpmath.libmp import dps_to_prec, from_rational

from symobs.algebra.balls import rational, to_sympy
from symobs.algebra.jets import Part
from symobs.algebra.symbols import Matrix, flat, formulas, k, t
from symobs.numerics.doubles import Floats, doubles, step_places
from symobs.reading.matrices import exact

Index: TypeAlias = slice | list[int]
Shown: TypeAlias = Any  # as users see it: a Matrix, or a tuple with one for each step
Item = TypeVar("Item")


class Varying:
    """A continuous matrix has one step, a formula in t. Discrete steps follow in a cycle, and may hold k."""

    is_held = False  # as numbers, so that `at` is quick and `steps` is not

    def __init__(self, steps: Iterable[Matrix], discrete: bool) -> None:
        self.steps = tuple(steps)
        self.discrete = discrete

    @staticmethod
    def of(value: "Shown | Varying") -> "Varying":
        """A continuous matrix from a formula, or a discrete one from a tuple of steps."""
        if isinstance(value, Varying):
            return value
        return Varying(value, True) if isinstance(value, tuple) else Varying([value], False)

    def constant(self, matrix: Matrix) -> "Varying":
        """That matrix, in the same kind of time."""
        return Varying([matrix], self.discrete)

    def zeros(self, rows: int, columns: int) -> "Varying":
        return self.constant(Matrix.zeros(rows, columns))

    def identity(self, size: int) -> "Varying":
        return self.constant(Matrix.eye(size))

    @property
    def count(self) -> int:
        """The number of steps."""
        return len(self.steps)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.steps[0].shape
        return rows, columns

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Of each step. They differ only before a plant with sensors at several rates is padded."""
        return [step.shape for step in self.steps]

    @property
    def rows(self) -> int:
        return self.shape[0]

    @property
    def columns(self) -> int:
        return self.shape[1]

    @property
    def matrix(self) -> Matrix:
        """The formula of a matrix that has only one step."""
        (only,) = self.steps
        return only

    @property
    def formula(self) -> Shown:
        """The formula of a continuous matrix, or the tuple of steps of a discrete one."""
        return self.steps if self.discrete else self.steps[0]

    def named(self, name: str) -> list[tuple[str, Matrix]]:
        """The matrix under its name, or the steps under L_0, L_1, ..."""
        if self.discrete and not (self.count == 1 and self.holds_clock):
            return [(f"{name}_{j}", step) for j, step in enumerate(self.steps)]
        return [(name, self.matrix)]

    @cached_property
    def formulas(self) -> sp.Tuple:
        """The entries that are not plain numbers."""
        return formulas(self._distinct)

    @property
    def sources(self) -> sp.Tuple:
        """The formulas that the entries are computed from, for their names, switches and periods."""
        return self.formulas

    @property
    def parts(self) -> Sequence[Part]:
        """What an evaluator computes: the entries by steps and rows."""
        return [entry for step in self.steps for entry in flat(step)]

    @property
    def presented(self) -> "Varying":
        """The same matrix in the form that is printed, proved and compiled. That may take work to find."""
        return self

    @property
    def holds_clock(self) -> bool:
        return bool(self.sources.has(k if self.discrete else t))

    @property
    def is_constant(self) -> bool:
        return not self.holds_clock and len(set(self._distinct)) == 1

    @property
    def is_zero(self) -> bool:
        """Whether every entry is written as 0."""
        return not any(entry != 0 for step in self._distinct for entry in flat(step))

    @cached_property
    def doubles(self) -> Floats:
        """The steps as one array, for a matrix that is free of symbols and of the clock."""
        return doubles(self.steps)

    def at(self, times: Floats) -> Floats:
        """The matrix at these times, if it `is_held` or has no formulas."""
        return np.take(self.doubles, step_places(times, self.count), axis=0)

    @cached_property
    def rationals(self) -> Sequence[fmpq_mat] | None:
        """The steps exactly, if every entry is a fraction or a decimal."""
        if self.formulas:
            return None
        return _once_each(
            lambda step: fmpq_mat(*step.shape, [rational(exact(x) if x.is_Float else x) for x in flat(step)]),
            self.steps,
        )

    @property
    def _distinct(self) -> Iterable[Matrix]:
        return {id(step): step for step in self.steps}.values()

    def each(self, function: Callable[..., Matrix], *others: "Varying") -> "Varying":
        """The function of the formulas of this matrix and the others, at each step."""
        return Varying(_once_each(function, self.steps, *(other.steps for other in others)), self.discrete)

    def picked(self, places: Iterable[int]) -> "Varying":
        """The steps at these places of the cycle."""
        return Varying((self.steps[j % self.count] for j in places), self.discrete)

    def over(self, count: int) -> "Varying":
        """The same matrix, with `count` steps listed."""
        return self if count == self.count else self.picked(range(count))

    def with_clock(self, value: sp.Expr) -> "Varying":
        """With that expression in place of t or k."""
        changes = {k if self.discrete else t: value}
        return self.each(lambda step: step.xreplace(changes)) if self.holds_clock else self

    def shifted(self, by: int) -> "Varying":
        """M[k + by]. A continuous matrix stays as it is."""
        return self.picked(range(by, by + self.count)).with_clock(k + by) if self.discrete else self

    @property
    def ahead(self) -> "Varying":
        return self.shifted(1)

    @property
    def behind(self) -> "Varying":
        return self.shifted(-1)

    @property
    def slope(self) -> "Varying":
        return self.zeros(*self.shape) if self.discrete else self.each(lambda step: step.diff(t))

    @property
    def dual(self) -> "Varying":
        """The transpose with time reversed: M(-t)^T, or M[-1-k]^T."""
        return self.picked(range(self.count)[::-1]).with_clock(-1 - k if self.discrete else -t).T

    @property
    def T(self) -> "Varying":
        return self.each(lambda step: step.T)

    def __getitem__(self, index: Index | tuple[Index, Index]) -> "Varying":
        both = index if isinstance(index, tuple) else (index, slice(None))
        return self.each(lambda step: step[both])

    def __neg__(self) -> "Varying":
        return self.each(lambda step: -step)

    def negated(self, chosen: Sequence[bool]) -> "Varying":
        """With the sign of those steps changed."""
        return Varying(
            (-x if is_chosen else x for x, is_chosen in zip(self.steps, chosen, strict=True)), self.discrete
        )

    def __add__(self, other: "Varying") -> "Varying":
        return self._exactly(other, add, lambda a, b: _entrywise(add, a, b))

    def __sub__(self, other: "Varying") -> "Varying":
        return self._exactly(other, sub, lambda a, b: _entrywise(sub, a, b))

    def __matmul__(self, other: "Varying") -> "Varying":
        return self._exactly(other, mul, _product)

    def inverse(self) -> "Varying":
        """Of a matrix of numbers. Raises ZeroDivisionError if some step is singular."""
        assert self.rationals is not None, "formulas are inverted in a field"
        return Fractions(_once_each(fmpq_mat.inv, self.rationals), self.discrete)

    def _exactly(
        self, other: "Varying", of_numbers: Callable[..., fmpq_mat], of_formulas: Callable[..., Matrix]
    ) -> "Varying":
        if found := self.combined(of_numbers, self, other) or other.combined(of_numbers, self, other):
            return found
        if self.formulas or other.formulas:
            return self.each(lambda a, b: of_formulas(exact(a), exact(b)), other)
        assert self.rationals is not None and other.rationals is not None
        return Fractions(_once_each(of_numbers, self.rationals, other.rationals), self.discrete)

    def combined(
        self, operation: Callable[..., fmpq_mat], left: "Varying", right: "Varying"
    ) -> "Varying | None":
        """The sum, difference or product of two, of which this is one, if its own form can hold that."""
        return None

    def joined(self, others: Sequence["Varying"], axis: int) -> "Varying":
        """With the others below it (axis 0) or beside it (axis 1)."""
        return self.each(
            lambda *steps: Matrix((sp.Matrix.hstack if axis else sp.Matrix.vstack)(*steps)), *others
        )

    def __eq__(self, other: object) -> bool:
        """Whether the two are written alike."""
        if not isinstance(other, Varying) or (self.discrete, self.shape) != (other.discrete, other.shape):
            return False
        if isinstance(self, Decimals) and isinstance(other, Decimals) and self.count == other.count:
            return bool(np.array_equal(self.doubles, other.doubles))
        if self.formulas or other.formulas:
            return all(a == b for a, b in _in_step(self.steps, other.steps))
        return all(a == b for a, b in _in_step(self.rationals or (), other.rationals or ()))

    def __hash__(self) -> int:
        return hash((self.shape, bool(self.formulas)))

    def __reduce__(self) -> tuple[object, ...]:
        return Varying, (self.steps, self.discrete)

    def __repr__(self) -> str:
        return f"Varying({self.formula})"


class _Numbers(Varying):
    """A matrix that becomes sympy only when its `steps` are asked for."""

    formulas, is_held = sp.Tuple(), True
    rationals: Sequence[fmpq_mat]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [self.shape] * self.count

    @cached_property
    def steps(self) -> tuple[Matrix, ...]:  # type: ignore[override]
        return tuple(
            _once_each(
                lambda x: Matrix(x.nrows(), x.ncols(), list(map(self._number, x.entries()))), self.rationals
            )
        )

    def _number(self, value: fmpq) -> sp.Expr:
        return to_sympy(value)

    def joined(self, others: Sequence[Varying], axis: int) -> Varying:
        if any(other.formulas for other in others):
            return super().joined(others, axis)

        def join(*steps: fmpq_mat) -> fmpq_mat:
            return _from_array(np.concatenate(list(map(_as_array, steps)), int(axis)))

        return Fractions(_once_each(join, *(x.rationals or () for x in (self, *others))), self.discrete)


class Fractions(_Numbers):
    """Steps of exact fractions. Computed decimals of so many `digits` become sympy floats of that length."""

    def __init__(self, rationals: Iterable[fmpq_mat], discrete: bool, digits: int | None = None) -> None:
        self.rationals = tuple(rationals)
        self.discrete, self._digits = discrete, digits

    @staticmethod
    def nearest(steps: Iterable[arb_mat], discrete: bool, digits: int) -> "Fractions":
        """The decimals of so many digits at the centres of the balls."""

        def decimal(ball: arb) -> fmpq:
            return fmpq(*Decimal(ball.mid().str(digits, radius=False, more=True)).as_integer_ratio())

        rounded = (fmpq_mat(x.nrows(), x.ncols(), list(map(decimal, x.entries()))) for x in steps)
        return Fractions(rounded, discrete, digits)

    def _number(self, value: fmpq) -> sp.Expr:
        if not (self._digits and value):
            return to_sympy(value)
        return sp.Float(
            from_rational(int(value.p), int(value.q), dps_to_prec(self._digits), "n"), self._digits
        )

    @property
    def count(self) -> int:
        return len(self.rationals)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rationals[0].nrows(), self.rationals[0].ncols()

    @property
    def is_constant(self) -> bool:
        return all(step == self.rationals[0] for step in self.rationals)

    @property
    def is_zero(self) -> bool:
        return not any(any(step.entries()) for step in self.rationals)

    @cached_property
    def doubles(self) -> Floats:
        rows = _once_each(lambda step: [_nearest_double(x) for x in step.entries()], self.rationals)
        return np.reshape(rows, (self.count, *self.shape))

    def picked(self, places: Iterable[int]) -> Varying:
        return Fractions((self.rationals[j % self.count] for j in places), self.discrete, self._digits)

    def _mapped(self, function: Callable[[fmpq_mat], fmpq_mat]) -> Varying:
        return Fractions(_once_each(function, self.rationals), self.discrete, self._digits)

    @property
    def T(self) -> Varying:
        return self._mapped(fmpq_mat.transpose)

    def __getitem__(self, index: Index | tuple[Index, Index]) -> Varying:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        return self._mapped(lambda step: _from_array(_as_array(step)[rows][:, columns]))

    def __neg__(self) -> Varying:
        return self._mapped(lambda step: -step)


class Decimals(_Numbers):
    """Steps of doubles, each of which stands for its shortest decimal. The step is the first axis.

    The formulas of `computed` ones are sympy floats, which stand for the same decimals.
    """

    def __init__(self, values: Floats, discrete: bool, computed: bool = False) -> None:
        self.doubles = np.array(values, dtype=float)
        self.doubles.flags.writeable = False
        self.discrete, self._computed = discrete, computed

    @cached_property
    def rationals(self) -> Sequence[fmpq_mat]:  # type: ignore[override]
        values, places = np.unique(self.doubles, return_inverse=True)
        fractions = np.empty(len(values), dtype=object)
        fractions[:] = [fmpq(*Decimal(repr(x)).as_integer_ratio()) for x in values.tolist()]
        return [fmpq_mat(*self.shape, row) for row in fractions[places].reshape(self.count, -1).tolist()]

    @cached_property
    def steps(self) -> tuple[Matrix, ...]:  # type: ignore[override]
        if not self._computed:
            return super().steps
        rows = self.doubles.reshape(self.count, -1).tolist()
        return tuple(Matrix(*self.shape, [sp.Float(x) if x else sp.S.Zero for x in row]) for row in rows)

    @property
    def count(self) -> int:
        return len(self.doubles)

    @property
    def shape(self) -> tuple[int, int]:
        return self.doubles.shape[1], self.doubles.shape[2]

    @property
    def is_constant(self) -> bool:
        return bool((self.doubles == self.doubles[0]).all())

    @property
    def is_zero(self) -> bool:
        return not self.doubles.any()

    def _like(self, values: Floats) -> Varying:
        return Decimals(values, self.discrete, self._computed)

    def picked(self, places: Iterable[int]) -> Varying:
        return self._like(self.doubles[np.fromiter(places, int) % self.count])

    @property
    def T(self) -> Varying:
        return self._like(self.doubles.swapaxes(1, 2))

    def __getitem__(self, index: Index | tuple[Index, Index]) -> Varying:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        return self._like(self.doubles[:, rows][:, :, columns])

    def __neg__(self) -> Varying:
        return self._like(-self.doubles)

    def negated(self, chosen: Sequence[bool]) -> Varying:
        return self._like(np.where(chosen, -1, 1)[:, None, None] * self.doubles)

    def __reduce__(self) -> tuple[object, ...]:
        return Decimals, (self.doubles, self.discrete, self._computed)


class _Joinable(Protocol):
    def joined(self, others: Sequence[Self], axis: int) -> Self: ...


Block = TypeVar("Block", bound=_Joinable)


def beside(first: Block, *others: Block) -> Block:
    return first.joined(others, 1)


def stacked(first: Block, *others: Block) -> Block:
    return first.joined(others, 0)


def _in_step(*cycles: Sequence[Any]) -> Iterable[tuple[Any, ...]]:
    """The items that meet, over the common period of some cycles."""
    return islice(zip(*map(cycle, cycles), strict=False), lcm(*map(len, cycles)))


def _once_each(function: Callable[..., Item], *cycles: Sequence[Any]) -> list[Item]:
    """The function at each step. A long cycle often repeats a few objects, which are worked on once."""
    known: dict[tuple[int, ...], Item] = {}
    found = []
    for group in _in_step(*cycles):
        if (key := tuple(map(id, group))) not in known:
            known[key] = function(*group)
        found.append(known[key])
    return found


def _entrywise(operation: Callable[..., sp.Expr], first: Matrix, second: Matrix) -> Matrix:
    assert first.shape == second.shape
    return Matrix(*first.shape, list(map(operation, flat(first), flat(second))))


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Entry by entry, because sympy's matrix product asks assumptions of every large term."""
    columns = right.T.tolist()
    sums = [
        sp.Add(*(x * y for x, y in zip(row, column, strict=True) if x != 0 != y))
        for row in left.tolist()
        for column in columns
    ]
    return Matrix(left.rows, right.cols, sums)


def _as_array(step: fmpq_mat) -> Floats:
    entries = np.empty(step.nrows() * step.ncols(), dtype=object)
    entries[:] = step.entries()
    return entries.reshape(step.nrows(), step.ncols())


def _from_array(entries: Floats) -> fmpq_mat:
    return fmpq_mat(*entries.shape, entries.ravel().tolist())


def _nearest_double(number: fmpq) -> float:
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return np.inf if number > 0 else -np.inf
