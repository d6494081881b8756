"""The matrix F by which unknown constants enter. It may hold the measured signals u1, ... and y1, ..."""

import re

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import Matrix, t
from symobs.display import counted
from symobs.errors import ModelError, warn
from symobs.reading.matrices import as_matrix, parameter_names, require_shape
from symobs.systems.model import Model, given_matrices, linear_of
from symobs.systems.varying import Varying

_SIGNAL = re.compile(r"([uy])(?:_?([0-9]{1,3}))?")
_STATE = re.compile(r"x(?:_?([1-9][0-9]{0,2}))?")


def as_regressor(value: object, rows: int) -> Matrix:
    F = as_matrix(value, "F", flat_is_column=rows > 1)
    require_shape("F", F, rows, None, f"the plant has {counted(rows, 'equation')}")
    return F


def _only_in_regressor(system: Model) -> list[str]:
    """The names in F that are in doubt. One that another matrix holds too is plainly a parameter."""
    F = getattr(system, "F", None)
    if F is None or isinstance(F, tuple):
        return []
    parameters = parameter_names(list(linear_of(system).formulas), "t")
    return [name for name in parameter_names([F], "t") if name not in parameters]


def require_measured(system: Model) -> None:
    """Refuse an F that holds a state, such as x1, which would pass for a constant."""
    for name in _only_in_regressor(system):
        if (match := _STATE.fullmatch(name)) and int(match[1] or 1) <= system.states:
            output = _output_of(system, int(match[1] or 1) - 1) if match[1] or system.states == 1 else None
            remedy = f"write {output}, which equals it" if output else "if it is measured, give it a row of C"
            raise ModelError(
                f"F holds the state {name}, but may hold only what is measured: the inputs u1, ... and the "
                f"outputs y1, ...; {remedy}. If {name} is a parameter, rename it."
            )


def _output_of(system: Model, state: int) -> str | None:
    C, D = (getattr(system, name) for name in "CD")
    unit = [int(j == state) for j in range(system.states)]
    rows = (
        i for i in range(_count(system, "y")) if list(C[i, :]) == unit and (D is None or not any(D[i, :]))
    )
    return next((f"y{i + 1}" for i in rows), None)


def _named_like_signals(system: Model) -> dict[str, int | None]:
    """Such names in F, each with its place in s = (u, y), or None if the plant lacks that signal."""
    places = {}
    for name in _only_in_regressor(system):
        match = _SIGNAL.fullmatch(name)
        if match is None:
            continue
        count, first = _count(system, match[1]), _count(system, "u") if match[1] == "y" else 0
        number = int(match[2]) if match[2] else int(count == 1)
        places[name] = first + number - 1 if 1 <= number <= count else None
    return places


def _count(system: Model, letter: str) -> int:
    matrix = getattr(system, "B" if letter == "u" else "C")
    return 0 if matrix is None else int(matrix.cols if letter == "u" else matrix.rows)


def signal_places(system: Model) -> dict[str, int]:
    """The names in F that stand for signals, each with its place in s = (u, y)."""
    return {name: place for name, place in _named_like_signals(system).items() if place is not None}


def free_parameters(system: Model) -> tuple[str, ...]:
    """The names in the matrices that are neither time nor a signal. It warns of those that look like one."""
    places = _named_like_signals(system)
    for name in (name for name, place in places.items() if place is None):
        warn(f"F holds {name}, which is read as a parameter; {_remedy(name[0], _count(system, name[0]))}")
    names = parameter_names(
        [Varying.of(x).formulas for x in given_matrices(system).values()], system.time.name
    )
    return tuple(name for name in names if places.get(name) is None)


def _remedy(letter: str, count: int) -> str:
    kind, matrix = ("input", "B, which may be all zeros") if letter == "u" else ("output", "C")
    if count:
        return f"for an {kind}, write one of {', '.join(f'{letter}{j}' for j in range(1, count + 1))}."
    return f"for an {kind}, give {matrix}."


def regressor_in_time(system: Model) -> Matrix | None:
    """F of a plain system, with each signal as a function of time, whose derivative is not 0."""
    F: Matrix | None = getattr(system, "F", None)
    changes = {sp.Symbol(name): sp.Function(name)(t) for name in signal_places(system)}
    return F.xreplace(changes) if F is not None and changes else F


def signals_as_symbols(matrix: Matrix, names: dict[str, int]) -> Matrix:
    """Undo `regressor_in_time` in a matrix that holds no derivative of a signal."""
    functions = [part for part in matrix.atoms(AppliedUndef) if part.name in names] if names else []
    return matrix.xreplace({part: sp.Symbol(part.name) for part in functions}) if functions else matrix


def differentiates_signals(matrix: Matrix, names: dict[str, int]) -> bool:
    return bool(names) and any(part.expr.name in names for part in matrix.atoms(sp.Derivative))
