"""The states and inputs of a nonlinear model, however they are written: x, x(t) or x'(t)."""

import unicodedata
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import limits
from symobs.algebra.symbols import Matrix, plain, t
from symobs.errors import InputLimitError, ModelError
from symobs.reading.matrices import with_functions
from symobs.reading.matrix_operations import Value
from symobs.reading.parser import BoundText

Variables = tuple[sp.Symbol, ...]


def as_variables(given: Any) -> Variables:
    """A plain symbol for each. That of a derivative has primes in its name."""
    items = given.replace(",", " ").split() if isinstance(given, str) else given
    items = [items] if isinstance(items, sp.Expr) and not isinstance(items, sp.MatrixBase) else items
    if limits.count(items) > limits.STATES:
        raise InputLimitError(f"The model is past the limit of {limits.STATES} states or inputs; reduce it.")
    names = list(map(_name, items)) if hasattr(items, "__len__") else [None]
    if None in names:
        raise ModelError(
            "states and inputs are names, symbols or undefined functions of t, as in states=['x', 'v']."
        )
    return tuple(map(sp.Symbol, names))


def _name(item: object) -> str | None:
    """The name as the parser spells it, which takes the micro sign for mu, and \\theta for theta."""
    if isinstance(item, sp.Derivative):
        name = _name(item.expr) if plain(sp.Tuple(*set(item.variables))) == (t,) else None
        return name and name + "'" * int(item.derivative_count)
    if isinstance(item, sp.Symbol) or (
        isinstance(item, AppliedUndef) and plain(sp.Tuple(*item.args)) == (t,)
    ):
        item = item.name
    if not isinstance(item, str):
        return None
    return unicodedata.normalize("NFKC", item).strip().removeprefix("\\").removesuffix("(t)")


def varying(value: object, variables: Variables) -> object:
    """f or h, in whose text diff sees the variables as functions of time, and not as constants."""
    if isinstance(value, list | tuple) and len(value) <= limits.STATES:
        return [varying(item, variables) if isinstance(item, str) else item for item in value]
    if not isinstance(value, str) or "diff" not in value:
        return value

    def lookup(word: str, imaginary: bool) -> Value | None:
        if sp.Symbol(word) in variables:
            return sp.Function(word)(t)
        return value.lookup(word, imaginary) if isinstance(value, BoundText) else None

    text = BoundText(value)
    text.lookup = lookup
    return text


def _spellings(matrix: Matrix, variables: Variables) -> dict[sp.Expr, sp.Symbol]:
    """The parts of a matrix that stand for variables."""
    names = {x.name: x for x in variables}
    parts = matrix.atoms(sp.Symbol, AppliedUndef, sp.Derivative)
    return {part: names[name] for part in parts if (name := _name(part)) in names}


def in_variables(matrix: Matrix, name: str, variables: Variables) -> Matrix:
    """The matrix with one symbol for each variable."""
    spellings = _spellings(matrix, variables)
    for rate in sorted(matrix.atoms(sp.Derivative) - spellings.keys(), key=str):
        if rate.has(*spellings):
            raise ModelError(
                f"{name} holds {_name(rate)}, the derivative of a state or input; write its formula in "
                "its place, or name it among the states or inputs."
            )
    return matrix.xreplace(spellings)


def on_path(drive: Matrix, states: Variables, path: Matrix) -> Matrix:
    """An input that is written in the states, as a function of time."""
    values = dict(zip(states, path, strict=True))
    return with_functions(drive, {part: values[x] for part, x in _spellings(drive, states).items()})
