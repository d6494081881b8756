"""The time symbols, and the rule that symbols of one name are one symbol.

All computation runs on plain symbols, which have no assumptions. Results go back to the user in the
symbols that came in.
"""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

t = sp.Symbol("t")
k = sp.Symbol("k")


def plain(expression: Any) -> Any:
    """The expression or matrix with every symbol replaced by the plain one of its name."""
    changes = {
        symbol: sp.Symbol(symbol.name)
        for symbol in expression.free_symbols
        if symbol != sp.Symbol(symbol.name)
    }
    return expression.xreplace(changes) if changes else expression


def unknowns(expressions: Iterable[Any]) -> list[sp.Expr]:
    """The parameters and undefined functions in continuous-time expressions, in order of name."""
    found: set[sp.Expr] = set()
    for expression in expressions:
        found |= expression.free_symbols | expression.atoms(AppliedUndef)
    return sorted(found - {t}, key=str)


def sample_values(names: Iterable[sp.Expr], trial: int = 0) -> dict[sp.Expr, sp.Rational]:
    """Unremarkable positive values, for showing by example that something is not zero."""
    return {
        name: sp.Rational(37 + (29 * place + 53 * trial + 11 * place**2) % 131, 101)
        for place, name in enumerate(names)
    }
