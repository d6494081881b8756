"""An entry of a matrix that stands for a formula too long to write out."""

from collections.abc import Callable
from typing import Any, TypeVar

import sympy as sp

from symobs.algebra.symbols import flat

_Value = TypeVar("_Value")


class Deferred(sp.Expr):  # type: ignore[misc]
    """An entry of the `whole` gain, which is a Varying. Its second argument is its place by rows."""

    is_commutative = True
    is_number = False

    @property
    def whole(self) -> Any:
        return self.args[0].chain

    def expansion(self) -> sp.Expr:
        return flat(self.whole.matrix)[self.args[1]]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.expansion().diff(symbol)


def behind(matrix: object) -> Any:
    """The Varying that a matrix of deferred entries stands for; None for anything else."""
    if not (isinstance(matrix, sp.ImmutableMatrix) and len(matrix) and isinstance(flat(matrix)[0], Deferred)):
        return None
    first = flat(matrix)[0]
    places = [entry.args[:2] if isinstance(entry, Deferred) else None for entry in flat(matrix)]
    is_whole = places == [(first.args[0], place) for place in range(len(matrix))]
    return first.whole if is_whole and matrix.shape == first.whole.shape else None


def expanded(value: _Value) -> _Value:
    """A formula or a matrix, with each deferred entry written out."""
    return _replaced(value, Deferred.expansion)


def presented(value: _Value) -> _Value:
    """Likewise, with each deferred entry in its final form."""
    return _replaced(value, lambda entry: flat(entry.whole.presented.formula)[entry.args[1]])


def _replaced(value: _Value, form: Callable[[Deferred], sp.Expr]) -> _Value:
    if not isinstance(value, sp.Basic):  # the steps of a discrete gain are never deferred
        return value
    changes = {entry: form(entry) for entry in value.atoms(Deferred)}
    return value.xreplace(changes) if changes else value  # type: ignore[no-any-return]
