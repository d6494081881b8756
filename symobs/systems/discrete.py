"""Discrete periodic systems x[k+1] = A_k x[k] + B_k u[k], y[k] = C_k x[k] + D_k u[k]."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from math import lcm
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import sympy as sp

from symobs import limits
from symobs.algebra.constants import substituted
from symobs.algebra.functions import linear_parts
from symobs.algebra.symbols import Matrix, flat, formulas, k, plain
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError
from symobs.precision import entry_points
from symobs.reading.frequencies import in_whole_turns
from symobs.reading.matrices import as_matrix, as_scalar, checked_entry, is_sequence, is_sparse, typed_rows
from symobs.reading.readings import recording
from symobs.reading.typed_decimals import noting_decimals
from symobs.systems.model import Model, check_shapes, given_matrices, unchecked
from symobs.systems.multirate import Steps, Widths, padded, uneven_widths

Shape = tuple[int | None, int | None]


@entry_points
class DiscreteSystem(Model):
    """The periodic plant x[k+1] = A_k x[k] + B_k u[k], y[k] = C_k x[k] + D_k u[k].

    Each argument is one matrix, a list of one matrix per step, or a formula in k. Their periods combine. The
    steps of B and C may differ in their number of inputs and outputs, and None or [] is a step without any.

    Args:
        A: The state matrix.
        B: The input matrix. A flat list is a column.
        C: The output matrix. A flat list is a row.
        D: The feedthrough from u to y. A lone 0 grows to the shape of its step.
        period: A number of steps, which is verified.

    Attributes:
        A: A tuple of one matrix per step, like `B`, `C` and `D`.
        period: The number of steps.

    Raises:
        ModelError: If a matrix cannot be read or has the wrong shape, or a formula does not repeat in k.
        LimitError: If the period or a matrix is past a stated limit.

    Example:
        >>> plant = so.DiscreteSystem("[1 1; 0 1]", C=["[1 0; 0 1]", "[1 0]"])
        >>> [L.shape for L in so.observer(plant, [0, 0]).gain]
        [(2, 2), (2, 1)]
    """

    _names = ("A", "B", "C", "D")
    _clock = k
    equation = "x[k+1] = A_k x[k] + B_k u[k],  y[k] = C_k x[k] + D_k u[k]"

    A: Steps
    B: Steps | None
    C: Steps | None
    D: Steps | None
    period: int
    _widths: Widths = MappingProxyType({})

    def __init__(
        self, A: object, B: object = None, C: object = None, D: object = None, *, period: object = None
    ) -> None:
        with recording() as readings:
            readers = {"A": _Reader(A, "A")}
            n = readers["A"].step(0).rows
            for name, value, shape in (("B", B, (n, None)), ("C", C, (None, n))):
                if value is not None:
                    readers[name] = _Reader(value, name, shape)
            if D is not None:
                readers["D"] = _Reader(D, "D", is_listed=_lists_scalars(D, readers))
        lengths = (reader.length for reader in readers.values())
        _require_period(lcm(*lengths) if period is None else _stated(period), "The system")
        given = {name: reader.steps(may_be_uneven=name != "A") for name, reader in readers.items()}
        length = lcm(*map(len, given.values())) if period is None else verified_steps(period, given)
        repeated = {name: tuple(x[j % len(x)] for j in range(length)) for name, x in given.items()}
        self._set(**dict.fromkeys(self._names) | _fitting(repeated), period=length, _stated_period=length)
        self._set(_widths=uneven_widths(repeated))
        self._set(notes=tuple(readings), _frequencies=readings.frequencies)
        self._unify_symbols()

    @cached_property
    def _plain(self) -> Self:
        if not self._widths:
            return self._undressed()
        system = self._undressed()
        matrices = {name: padded(steps) for name, steps in given_matrices(system).items()}
        return unchecked(system, **matrices, period=self.period)


def step_widths(system: Model, name: str) -> tuple[int, ...] | None:
    """The number of inputs (B) or outputs (C) at each step, if that changes."""
    return system._widths.get(name) if isinstance(system, DiscreteSystem) else None


def _lists_scalars(D: object, readers: Mapping[str, "_Reader"]) -> bool:
    """Whether D is a flat list, with one number for each step of a plant with one input and one output."""
    if not (is_sequence(D) and limits.count(D) > 1 and readers.keys() >= {"B", "C"}):
        return False
    return bool(readers["B"].step(0).cols == readers["C"].step(0).rows == 1)


def _fitting(matrices: dict[str, Steps]) -> dict[str, Steps]:
    """The steps, once their shapes are known to fit. Each D gets its shape."""
    is_even = all(len({step.shape for step in steps}) == 1 for steps in matrices.values())
    for name in matrices.keys() & {"B", "C"}:
        if not any(map(len, matrices[name])):
            raise ModelError(f"{name} is empty at every step; give it entries, or leave it out.")
    feedthrough = []
    for j, A in enumerate(matrices["A"][: 1 if is_even and "D" not in matrices else None]):
        B, C, D = (matrices[name][j] if name in matrices else None for name in "BCD")
        if D is not None and any(step is not None and 0 in step.shape for step in (B, C, D)):
            D = Matrix([0])
        feedthrough.append(check_shapes(A, B, C, D, "" if is_even else f"_{j}"))
    return matrices | {"D": tuple(feedthrough)} if "D" in matrices else matrices


def _stated(period: object) -> int:
    length = as_scalar(period, "period")
    if not (length.is_Integer and length > 0):
        raise ModelError(f"period is {brief(length)}; give a positive whole number of steps.")
    return int(length)


def verified_steps(period: object, given: dict[str, Steps]) -> int:
    """A stated period, once every matrix is known to have it."""
    length = _stated(period)
    _require_period(length, "The system")
    for name, steps in given.items():
        if any(step != steps[(j + length) % len(steps)] for j, step in enumerate(steps)):
            raise ModelError(
                f"{name} repeats after {len(steps)} steps, not after {length}; "
                f"leave period out, or give a multiple of {len(steps)}."
            )
    return length


def _require_period(length: int, owner: str) -> None:
    if length > limits.DISCRETE_PERIOD:
        raise InputLimitError(
            f"{owner} has the period {brief(sp.Integer(length))}, past the limit of {limits.DISCRETE_PERIOD} "
            "steps; shorten it, or choose periods with a small common multiple."
        )


def as_steps(
    value: object,
    name: str,
    shape: Shape = (None, None),
    *,
    beside: int = 1,
    is_listed: bool = False,
    may_be_uneven: bool = False,
) -> Steps:
    """One period of matrices. `shape` holds the sizes that are known, and decides what is flat.

    The steps are to be combined with others, whose period is `beside`. `is_listed` says that the
    value is known to be a list of steps.
    """
    reader = _Reader(value, name, shape, is_listed=is_listed)
    _require_period(lcm(reader.length, beside), f"The loop with {name}")
    return reader.steps(may_be_uneven=may_be_uneven)


class _Reader:
    """A list of steps or a formula in k, whose `length` is known before its steps are worked out."""

    def __init__(
        self, value: Any, name: str, shape: Shape = (None, None), *, is_listed: bool = False
    ) -> None:
        self._value = value
        self._name = name
        self._empty = Matrix.zeros(shape[0] or 0, shape[1] or 0)
        self._is_column = shape[0] is not None and shape[0] > 1
        self._read: dict[int, Matrix] = {}
        self._formula = None
        if not isinstance(value, sp.MatrixBase):
            _require_period(limits.count(value), name)
        if is_listed or _is_list_of_matrices(value, shape, square=name in ("A", "F")):
            self._value = list(value)
            self.length = len(value)
        else:
            with noting_decimals():
                self._formula = in_whole_turns(as_matrix(value, name, flat_is_column=self._is_column))
            self.length = _evident_period(self._formula, name)
            _require_period(self.length, name)

    def step(self, j: int) -> Matrix:
        """A listed step, or the formula."""
        if self._formula is not None:
            return self._formula
        item, name = self._value[j], f"{self._name}_{j}"
        if self._name != "A" and _is_empty(item):
            return self._empty
        if id(item) not in self._read:  # a long list often repeats a few matrices
            step = self._read[id(item)] = as_matrix(item, name, flat_is_column=self._is_column)
            if _clocks(step):
                raise ModelError(
                    f"{name} holds the step number k; give one formula, or rename the parameter."
                )
        return self._read[id(item)]

    def steps(self, *, may_be_uneven: bool = False) -> Steps:
        if self._formula is not None:
            return _expanded(self._formula, self.length, self._name)
        steps = tuple(map(self.step, range(self.length)))
        for j, step in enumerate(steps):
            if step.shape != steps[0].shape and not may_be_uneven:
                raise ModelError(
                    f"{self._name}_{j} is {step.rows} by {step.cols} but {self._name}_0 is {steps[0].rows} "
                    f"by {steps[0].cols}; give every step the same shape."
                )
        return steps


def _is_empty(item: Any) -> bool:
    if isinstance(item, str):
        return item.replace(" ", "") in ("", "[]")
    return item is None or 0 in getattr(item, "shape", (limits.count(item),))


def _is_matrix(item: Any) -> bool:
    """Whether an item of a list is more than an entry or a row."""
    if isinstance(item, sp.MatrixBase) or is_sparse(item) or _is_empty(item):
        return True
    if isinstance(item, str):
        return "[" in item or ";" in item or bool(re.match(r"\s*(eye|zeros|ones|diag)\((?!t\))", item))
    return is_sequence(item) and is_sequence(np.asarray(item)[0] if isinstance(item, np.ndarray) else item[0])


def _is_list_of_matrices(value: Any, shape: Shape, *, square: bool) -> bool:
    if not is_sequence(value) or not len(value):
        return False
    first = value[0]
    if any(map(_is_matrix, value)):
        return True
    if not is_sequence(first):  # numbers can be steps only of a 1 by 1 matrix
        return len(value) > 1 and square and not (isinstance(first, str) and typed_rows(value[:1], "A"))
    # Flat columns, one per step, unless the list already reads as one matrix with that many rows.
    return shape[0] is not None and len(value) != shape[0] and limits.count(first) == shape[0]


def _clocks(matrix: Matrix) -> list[sp.Symbol]:
    return [symbol for symbol in formulas([matrix]).free_symbols if symbol.name == "k"]


def _evident_period(formula: Matrix, name: str) -> int:
    lengths = set(_part_periods(formulas([plain(formula)])))
    if None in lengths:
        raise ModelError(
            f"{name} is not periodic in k. Use (-1)^k, mod(k, n), or sines of a rational multiple of pi*k; "
            "or give a list of one matrix per step. If k is a parameter, rename it."
        )
    return lcm(*filter(None, lengths))


def _expanded(formula: Matrix, length: int, name: str) -> Steps:
    """The steps of a formula over its least period, which divides `length`."""
    clocks = _clocks(formula)
    if not clocks:
        return (formula,)
    template = formula.xreplace(dict.fromkeys(clocks, k))
    remainders = [part for part in template.atoms(sp.Mod) if part.args[0] == k and part.args[1].is_Integer]
    rows = []
    for j in range(length):
        # sympy's own Mod takes a hundred times as long.
        values = {k: sp.Integer(j), **{part: sp.Integer(j % part.args[1].p) for part in remainders}}
        rows.append([checked_entry(substituted(x, values), f"{name} at k = {j}") for x in flat(template)])
    least = next(d for d in sp.divisors(length) if rows[d:] == rows[: length - d])
    return tuple(Matrix(*formula.shape, entries) for entries in rows[:least])


def _part_periods(expression: sp.Basic) -> Iterator[int | None]:
    if not expression.has(k):
        return
    if expression == k:
        yield None
        return
    turn, argument = None, expression.args[0]
    if isinstance(expression, sp.sin | sp.cos | sp.tan | sp.cot | sp.sec | sp.csc):
        turn = 2 * sp.pi
    elif isinstance(expression, sp.Mod):
        turn = expression.args[1]
    elif expression.is_Pow and expression.base == -1:
        turn, argument = sp.Integer(2), expression.exp
    if turn is not None and (line := linear_parts(argument, k)) and (line[0] / turn).is_Rational:
        yield int((line[0] / turn).q)
        return
    for part in expression.args:
        yield from _part_periods(part)
