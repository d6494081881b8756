"""The time symbols, and the rule that symbols of one name are one symbol.

All computation runs on plain symbols, which have no assumptions. Results go back to the user in the
symbols that came in.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

Matrix: TypeAlias = sp.ImmutableMatrix

t = sp.Symbol("t")
k = sp.Symbol("k")


def flat(matrix: sp.MatrixBase) -> Sequence[sp.Expr]:
    """The entries by rows. sympy's own accessors convert each fraction anew on every call."""
    entries: Sequence[sp.Expr] = (
        matrix.args[2].args if isinstance(matrix, sp.ImmutableMatrix) else matrix.flat()
    )
    return entries


def formulas(expressions: Iterable[sp.Basic | sp.MatrixBase]) -> sp.Tuple:
    """The expressions and matrix entries that are not plain numbers, for a quick look at their symbols."""
    groups = (flat(item) if isinstance(item, sp.MatrixBase) else (item,) for item in expressions)
    return sp.Tuple(*(entry for group in groups for entry in group if not entry.is_Number), sympify=False)


def plain(expression: sp.Basic) -> sp.Basic:
    """The expression or matrix with every symbol replaced by the plain one of its name."""
    changes = {
        symbol: sp.Symbol(symbol.name)
        for symbol in formulas([expression]).free_symbols
        if symbol != sp.Symbol(symbol.name)
    }
    return expression.xreplace(changes) if changes else expression


def unknowns(expressions: Iterable[sp.Basic | sp.MatrixBase]) -> list[sp.Expr]:
    """The parameters and undefined functions in continuous-time expressions, in order of name."""
    whole = formulas(expressions)
    return sorted((whole.free_symbols | whole.atoms(AppliedUndef)) - {t}, key=str)


def unused_symbol(name: str, formula: sp.Basic) -> sp.Symbol:
    """A symbol of that name, or with a number after it, that is neither free nor bound in the formula."""
    taken = {symbol.name for symbol in formula.atoms(sp.Symbol)}
    names = (f"{name}_{j}" if j else name for j in range(len(taken) + 1))
    return sp.Symbol(next(x for x in names if x not in taken))


def sample_values(names: Iterable[sp.Expr], trial: int = 0) -> dict[sp.Expr, sp.Rational]:
    """Unremarkable positive values, for showing by example that something is not zero."""
    return {
        name: sp.Rational(37 + (29 * place + 53 * trial + 11 * place**2) % 131, 101)
        for place, name in enumerate(names)
    }


def advanced_name(signal: str, order: int, discrete: bool) -> str:
    """What code calls a derivative of a signal, or a later value. An earlier one has a negative order."""
    if not order:
        return signal
    if discrete:
        return f"{signal}_{'next' if order > 0 else 'prev'}{abs(order)}"
    return f"d{order if order > 1 else ''}{signal}"
