"""Discrete systems x[k+1] = A_k x[k] + B_k u[k], y[k] = C_k x[k] + D_k u[k]."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import lcm
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.constants import substituted
from symobs.algebra.functions import linear_parts
from symobs.algebra.symbols import Matrix, flat, formulas, k, plain
from symobs.display import brief, counted
from symobs.errors import InputLimitError, ModelError, warn
from symobs.precision import entry_points
from symobs.reading.data.samples import is_file_name, read_step_file
from symobs.reading.frequencies import in_whole_turns
from symobs.reading.matrices import (
    as_doubles,
    as_matrix,
    as_scalar,
    checked_entry,
    is_sequence,
    is_sparse,
    require_shape,
    typed_rows,
)
from symobs.reading.readings import recording
from symobs.reading.typed_decimals import noting_decimals
from symobs.systems.linear import Linear
from symobs.systems.model import (
    Model,
    check_shapes,
    in_plain,
    shown_matrix,
    user_symbols,
)
from symobs.systems.multirate import padded, uneven_widths
from symobs.systems.time import steps_time
from symobs.systems.varying import Decimals, Shown, Varying

Shape = tuple[int | None, int | None]


@entry_points
class DiscreteSystem(Model):
    """The plant x[k+1] = A_k x[k] + B_k u[k], y[k] = C_k x[k] + D_k u[k].

    Each argument is one matrix, a list of one matrix per step, or a formula in k. Their periods combine. The
    steps of B and C may differ in their number of inputs and outputs, and None or [] is a step without any.
    The number of states may change too: A_k then has a row for each state of step k + 1.
    A formula need not repeat, and may hold signals such as h(k) and h(k - 1). The plant then has no period.

    Args:
        A: The state matrix. An array has the step first, or else last, as in A(:,:,k). The path of a .mat,
            .npz or CSV file takes all the matrices from there.
        B: The input matrix. A flat list is a column.
        C: The output matrix. A flat list is a row.
        D: The feedthrough from u to y. A lone 0 grows to the shape of its step.
        period: A number of steps, which is verified.
        assume: As for `System`.

    Attributes:
        A: A tuple of one matrix per step, like `B`, `C` and `D`. Without a period, the formula in k.
        period: The number of steps, or None.

    Raises:
        ModelError: If a matrix cannot be read or has the wrong shape, or the period is false.
        LimitError: If the period or a matrix is past a stated limit.

    Example:
        >>> plant = so.DiscreteSystem("[1 1; 0 1]", C=["[1 0; 0 1]", "[1 0]"])
        >>> [L.shape for L in so.observer(plant, [0, 0]).gain]
        [(2, 2), (2, 1)]
    """

    _names = ("A", "B", "C", "D")
    equation = "x[k+1] = A_k x[k] + B_k u[k],  y[k] = C_k x[k] + D_k u[k]"

    A: Shown = shown_matrix()
    B: Shown = shown_matrix()
    C: Shown = shown_matrix()
    D: Shown = shown_matrix()

    def __init__(
        self,
        A: object,
        B: object = None,
        C: object = None,
        D: object = None,
        *,
        period: object = None,
        assume: object = None,
    ) -> None:
        A, B, C, D = _with_steps_first({"A": A, "B": B, "C": C, "D": D})
        with recording() as readings:
            readers = {"A": _Reader(A, "A")}
            n = max(readers["A"].shape)
            for name, value, shape in (("B", B, (n, None)), ("C", C, (None, n))):
                if value is not None:
                    readers[name] = _Reader(value, name, shape)
            if D is not None:
                readers["D"] = _Reader(D, "D", is_listed=_lists_scalars(D, readers))
        lengths = (reader.length for reader in readers.values())
        _require_period(lcm(*lengths) if period is None else _stated(period), "The system")
        given = {name: reader.steps(may_be_uneven=True) for name, reader in readers.items()}
        length = common_steps(given, period)
        given = _fitting({name: x.over(length or x.count) for name, x in given.items()})
        self._set(_widths=uneven_widths(given), _frequencies=readings.frequencies, _stated_period=length)
        held = {name: in_plain(padded(x)) for name, x in given.items()}
        symbols = user_symbols(x.formulas for x in given.values())
        self._adopt(Linear.plant(steps_time(length), **held, notes=tuple(readings)), symbols)
        self._assuming(assume)


def _with_steps_first(given: dict[str, Any]) -> list[Any]:
    """The matrices, from a file if A names one. Arrays have the step last if they fit together only so."""
    if is_file_name(given["A"]):
        stated = {name: x for name, x in given.items() if x is not None and name != "A"}
        given = dict.fromkeys(given) | {**read_step_file(given["A"]), **stated}
    cubes = {name: x.shape for name, x in given.items() if isinstance(x, np.ndarray) and x.ndim == 3}

    def fit(matrix: slice) -> bool:
        shapes = {name: shape[matrix] for name, shape in cubes.items()}
        sizes = {*shapes.get("A", ()), *shapes.get("B", ())[:1], *shapes.get("C", ())[1:]}
        return len(sizes | (set() if "A" in cubes else {_Reader(given["A"], "A").shape[0]})) == 1

    agree = [len({shape[axis] for shape in cubes.values()}) == 1 for axis in (0, 2)]
    if cubes and fit(slice(2)) and (not fit(slice(1, 3)) or agree == [False, True]):
        if fit(slice(1, 3)):
            warn("The arrays are read with the step last, as in A(:,:,k); lists of matrices leave no doubt.")
        given |= {name: np.moveaxis(given[name], 2, 0) for name in cubes}
    return list(given.values())


def _lists_scalars(D: object, readers: Mapping[str, "_Reader"]) -> bool:
    """Whether D is a flat list, with one number for each step of a plant with one input and one output."""
    if not (is_sequence(D) and limits.count(D) > 1 and readers.keys() >= {"B", "C"}):
        return False
    return bool(readers["B"].shape[1] == readers["C"].shape[0] == 1)


def _fitting(matrices: dict[str, Varying]) -> dict[str, Varying]:
    """The matrices, once their shapes are known to fit. Each D gets its shape."""
    for name in matrices.keys() & {"B", "C"}:
        if all(0 in shape for shape in matrices[name].shapes):
            raise ModelError(f"{name} is empty at every step; give it entries, or leave it out.")
    if all(len(set(x.shapes)) == 1 for x in matrices.values()):
        whole = check_shapes(matrices["A"], matrices.get("B"), matrices.get("C"), matrices.get("D"))
        return matrices | {"D": whole} if whole else matrices
    count, feedthrough = lcm(*(x.count for x in matrices.values())), []
    steps = {name: x.over(count).steps for name, x in matrices.items()}
    for j, A in enumerate(steps["A"]):
        B, C, D = (steps[name][j] if name in steps else None for name in "BCD")
        if D is not None and any(step is not None and 0 in step.shape for step in (B, C, D)):
            D = Matrix([0])
        if len(set(matrices["A"].shapes)) > 1:
            _require_states(j, A, B, C, steps["A"][j - 1].rows)
            p, m = (0 if C is None else C.rows), (0 if B is None else B.cols)  # all that D depends on
            A, B, C = (
                Matrix([0]),
                B if B is None else Matrix.zeros(1, m),
                C if C is None else Matrix.zeros(p, 1),
            )
        feedthrough.append(check_shapes(A, B, C, D, f"_{j}"))
    return matrices | {"D": Varying(feedthrough, discrete=True)} if "D" in matrices else matrices


def _require_states(j: int, A: Matrix, B: Matrix | None, C: Matrix | None, states: int) -> None:
    """Of a step that starts with so many states, and may end with another number."""
    require_shape(f"A_{j}", A, None, states, f"the step before it leaves {counted(states, 'state')}")
    if B is not None and B.cols:
        require_shape(f"B_{j}", B, A.rows, None, f"A_{j} has {A.rows} rows")
    if C is not None and C.rows:
        require_shape(f"C_{j}", C, None, states, f"A_{j} has {counted(states, 'column')}")


def _stated(period: object) -> int:
    length = as_scalar(period, "period")
    if not (length.is_Integer and length > 0):
        raise ModelError(f"period is {brief(length)}; give a positive whole number of steps.")
    return int(length)


def common_steps(given: Mapping[str, Varying], stated: object) -> int | None:
    """The period of some matrices, or None. A stated one is verified."""
    if stated is None:
        return None if any(x.holds_clock for x in given.values()) else lcm(*(x.count for x in given.values()))
    length = _stated(stated)
    _require_period(length, "The system")
    for name, steps in given.items():
        if steps.holds_clock:
            raise ModelError(
                f"{name} is not periodic in k. Leave period out, or use (-1)^k, mod(k, n), or sines of a "
                "rational multiple of pi*k. If k is a parameter, rename it."
            )
        if length % steps.count and steps.shifted(length).steps != steps.steps:
            raise ModelError(
                f"{name} repeats after {steps.count} steps, not after {length}; "
                f"leave period out, or give a multiple of {steps.count}."
            )
    return length


def _require_period(length: int, owner: str) -> None:
    if length > limits.DISCRETE_PERIOD:
        raise InputLimitError(
            f"{owner} has the period {brief(sp.Integer(length))}, past the limit of {limits.DISCRETE_PERIOD} "
            "steps; shorten it, or choose periods with a small common multiple."
        )


def read_steps(
    value: object,
    name: str,
    shape: Shape = (None, None),
    *,
    beside: int = 1,
    is_listed: bool = False,
    may_be_uneven: bool = False,
) -> Varying:
    """One period of matrices, or a formula in k that has none.

    `shape` holds the sizes that are known, and decides what is flat.

    The steps are to be combined with others, whose period is `beside`. `is_listed` says that the
    value is known to be a list of steps.
    """
    reader = _Reader(value, name, shape, is_listed=is_listed)
    _require_period(lcm(reader.length, beside), f"The loop with {name}")
    return reader.steps(may_be_uneven=may_be_uneven)


def listed(matrix: Varying, name: str) -> Varying:
    """The steps of one period in place of a formula in k that has one."""
    if not (matrix.discrete and matrix.holds_clock) or None in (
        lengths := set(_part_periods(matrix.formulas))
    ):
        return matrix
    length = lcm(matrix.count, *filter(None, lengths))
    _require_period(length, name)
    steps = matrix.steps
    return Varying((_at_step(steps[j % len(steps)], j, name) for j in range(length)), discrete=True)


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
        self._whole: Varying | None = None
        if not isinstance(value, sp.MatrixBase):
            _require_period(limits.count(value), name)
        is_listed = is_listed or _is_list_of_matrices(value, shape, square=name in ("A", "F"))
        if (numbers := as_doubles(value, name, 3 if is_listed else 2)) is not None:
            self._whole = Decimals(numbers if is_listed else numbers[None], discrete=True)
            self.length = self._whole.count
        elif is_listed:
            self._value, self.length = list(value), len(value)
        else:
            with noting_decimals():
                formula = in_whole_turns(as_matrix(value, name, flat_is_column=self._is_column))
            self._whole = Varying([formula], discrete=True)
            lengths = set(_part_periods(plain(self._whole.formulas)))
            self.length = 1 if None in lengths else lcm(*filter(None, lengths))
            _require_period(self.length, name)

    @property
    def shape(self) -> tuple[int, int]:
        """Of the first step."""
        rows, columns = (self._whole or self._step(0)).shape
        return rows, columns

    def _step(self, j: int) -> Matrix:
        item, name = self._value[j], f"{self._name}_{j}"
        if self._name != "A" and _is_empty(item):
            return self._empty
        if id(item) not in self._read:  # a long list often repeats a few matrices
            step = self._read[id(item)] = as_matrix(item, name, flat_is_column=self._is_column)
            if plain(formulas([step])).has(k):
                raise ModelError(
                    f"{name} holds the step number k; give one formula, or rename the parameter."
                )
        return self._read[id(item)]

    def steps(self, *, may_be_uneven: bool = False) -> Varying:
        if self._whole is not None:
            return _shortest(self._whole, self._name)
        steps = tuple(map(self._step, range(self.length)))
        for j, step in enumerate(steps):
            if step.shape != steps[0].shape and not may_be_uneven:
                raise ModelError(
                    f"{self._name}_{j} is {step.rows} by {step.cols} but {self._name}_0 is {steps[0].rows} "
                    f"by {steps[0].cols}; give every step the same shape."
                )
        return Varying(steps, discrete=True)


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


def _shortest(whole: Varying, name: str) -> Varying:
    """A formula as the steps of its least period, if it has one."""
    clocks = [symbol for symbol in whole.formulas.free_symbols if symbol.name == "k"]
    if not clocks:
        return whole
    steps = listed(whole.each(lambda step: step.xreplace(dict.fromkeys(clocks, k))), name).steps
    least = next(d for d in sp.divisors(len(steps)) if steps[d:] == steps[: len(steps) - d])
    return Varying(steps[:least], discrete=True)


def _at_step(formula: Matrix, j: int, name: str) -> Matrix:
    # sympy's own Mod takes a hundred times as long.
    values = {k: sp.Integer(j), **{part: sp.Integer(j % part.args[1].p) for part in _remainders(formula)}}
    entries = (checked_entry(substituted(x, values), f"{name} at k = {j}") for x in flat(formula))
    return Matrix(*formula.shape, list(entries))


@lru_cache(maxsize=8)
def _remainders(formula: Matrix) -> list[sp.Mod]:
    return [part for part in formula.atoms(sp.Mod) if part.args[0] == k and part.args[1].is_Integer]


def _part_periods(expression: sp.Basic) -> Iterator[int | None]:
    if not expression.has(k):
        return
    if expression == k or isinstance(expression, AppliedUndef):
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
