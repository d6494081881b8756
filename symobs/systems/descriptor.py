"""Descriptor systems E x' = A x + B u + F theta, y = C x + D u."""

from math import lcm
from typing import Any

import numpy as np
import sympy as sp

from symobs.algebra.symbols import Matrix
from symobs.errors import ModelError
from symobs.precision import entry_points
from symobs.reading.clock import UNSTATED_TIME
from symobs.reading.matrices import Substitution, is_sequence, require_shape
from symobs.reading.readings import recording
from symobs.systems.continuous import System
from symobs.systems.discrete import DiscreteSystem, common_steps, read_steps
from symobs.systems.linear import Linear
from symobs.systems.model import (
    check_shapes,
    dressed,
    in_plain,
    linear_of,
    shown_matrix,
    symbols_of,
    user_symbols,
)
from symobs.systems.regressors import as_regressor
from symobs.systems.time import steps_time
from symobs.systems.timed import Timed
from symobs.systems.varying import Shown


@entry_points
class DescriptorSystem(Timed):
    """The plant E(t) x' = A(t) x + B(t) u + F(t) theta, y = C(t) x + D(t) u.

    E may be singular, in any coordinates and of any index, but its rank must not change with time. There may
    be more or fewer equations than states. Each matrix is written as for `System`.

    Args:
        E: The matrix of the derivatives, with a row for each equation and a column for each state.
        A: The state matrix, of the same shape.
        B: The input matrix. A flat list is a column.
        C: The output matrix. A flat list is a row.
        D: The feedthrough from u to y.
        F: The columns by which the unknown constants theta enter, for `adaptive_observer`. In F the names
            u1, u2, ... and y1, y2, ... are the measured signals; u or y alone serves where there is one.
        discrete: True for E_k x[k+1] = A_k x[k] + B_k u[k]. Each matrix is then written as for
            `DiscreteSystem`. A list of one matrix per step implies it.
        period: As for `System` or `DiscreteSystem`.
        time: As for `System`.
        assume: As for `System`.

    Attributes:
        period: The least period of the matrices; None if continuous ones are constant or have none.

    Raises:
        ModelError: If a matrix cannot be read or has the wrong shape.

    Example:
        >>> plant = so.DescriptorSystem("[1 0; 0 0]", "[-1 1; 1, -2 - cos(t)]", B="[0; 1]", C="[1 0]")
        >>> plant.states, plant.period
        (2, 2*pi)
    """

    _names = ("E", "A", "B", "C", "D", "F")

    E: Shown = shown_matrix()
    A: Shown = shown_matrix()
    B: Shown = shown_matrix()
    C: Shown = shown_matrix()
    D: Shown = shown_matrix()
    F: Shown = shown_matrix()

    def __init__(
        self,
        E: object,
        A: object,
        B: object = None,
        C: object = None,
        D: object = None,
        *,
        F: object = None,
        discrete: bool = False,
        period: object = None,
        time: str | sp.Symbol = UNSTATED_TIME,
        assume: object = None,
    ) -> None:
        given = {
            name: x for name, x in zip("EABCD", (E, A, B, C, D), strict=True) if x is not None or name in "EA"
        }
        if discrete or any(map(_lists_matrices, given.values())):
            if F is not None:
                raise ModelError("F is for adaptive_observer, which takes continuous plants; leave it out.")
            self._read_steps(given, period)
        else:
            self._build(self._read({**given, "F": F}, time), period)
        self._assuming(assume)

    def _checked(self, given: dict[str, Matrix]) -> dict[str, Matrix]:
        if "F" in given:
            as_regressor(given["F"], given["A"].rows)
        D = _checked_shapes(given["E"], given["A"], given.get("B"), given.get("C"), given.get("D"))
        return given if D is None else given | {"D": D}

    def _read_steps(self, given: dict[str, object], stated: object) -> None:
        with recording() as readings:
            steps = {"A": read_steps(given.pop("A"), "A")}
            for name, value in given.items():
                shape = (steps["A"].rows if name == "B" else None, None)
                steps[name] = read_steps(value, name, shape, beside=lcm(*(x.count for x in steps.values())))
        if D := _checked_shapes(steps["E"], steps["A"], *map(steps.get, "BCD")):
            steps["D"] = D
        period = common_steps(steps, stated)
        self._set(_frequencies=readings.frequencies, _stated_period=period)
        held = {name: in_plain(x) for name, x in steps.items()}
        symbols = user_symbols(x.formulas for x in steps.values())
        self._adopt(Linear.plant(steps_time(period), **held, notes=tuple(readings)), symbols)

    def _arguments(self, substitution: Substitution) -> dict[str, Any]:
        return super()._arguments(substitution) | ({"discrete": True} if self.is_discrete else {})

    @property
    def is_discrete(self) -> bool:
        """Whether the plant moves in steps."""
        return self._linear.time.discrete

    @property
    def equations(self) -> int:
        """The number of rows of E and A."""
        return self._linear.A.rows

    @property
    def equation(self) -> str:  # type: ignore[override]
        """The plant's equations, as text."""
        if self.is_discrete:
            return "E_k x[k+1] = A_k x[k] + B_k u[k],  y[k] = C_k x[k] + D_k u[k]"
        return "E x' = A x + B u + F theta,  y = C x + D u"


def _lists_matrices(value: object) -> bool:
    if not isinstance(value, list | tuple) or not value:
        return isinstance(value, np.ndarray) and value.ndim == 3
    first = value[0]
    if isinstance(first, str):
        return ";" in first
    is_nested = isinstance(first, list | tuple | np.ndarray) and is_sequence(first) and len(first) > 0
    return isinstance(first, sp.MatrixBase) or hasattr(first, "nnz") or (is_nested and is_sequence(first[0]))


def _checked_shapes(E: Any, A: Any, B: Any, C: Any, D: Any) -> Any:
    """D, once the matrices, or their steps, are known to fit. A lone 0 grows to its shape."""
    rows, columns = A.shape
    reason = f"A is {rows} by {columns}"
    require_shape("E", E, rows, columns, reason)
    if B is not None:
        require_shape("B", B, rows, None, reason)
    if C is not None:
        require_shape("C", C, None, columns, reason)
    one_state = (None if B is None else B[:1, :]), (None if C is None else C[:, :1])
    return check_shapes(A[:1, :1], *one_state, D)


def as_descriptor(system: System | DiscreteSystem | DescriptorSystem) -> DescriptorSystem:
    """An ordinary plant as the descriptor plant with E = I."""
    if isinstance(system, DescriptorSystem):
        return system
    plant = linear_of(system)
    kept = {
        x: y for x, y in vars(system).items() if x in ("_regressor", "_own_time", "_is_plain", "parameters")
    }
    found: DescriptorSystem = dressed(
        plant.changed(E=plant.A.identity(plant.states)), DescriptorSystem, symbols_of(system), **kept
    )
    return found
