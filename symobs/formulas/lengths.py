"""How long a formula is in print."""

from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symobs.algebra.symbols import flat
from symobs.formulas.coefficients import exact_text
from symobs.formulas.nodes import Named, grid


@lru_cache(maxsize=50_000)
def length(value: sp.Basic) -> int:
    """About the characters of its text, which would be slow to print."""
    if value.is_Rational:
        if max(abs(value.p), value.q).bit_length() > 64:
            return int(value.p.bit_length() + value.q.bit_length()) * 3 // 10
        return len(exact_text(abs(value)))
    if isinstance(value, sp.ImmutableMatrix | sp.BlockMatrix):
        parts = (
            flat(value) if isinstance(value, sp.ImmutableMatrix) else [x for row in grid(value) for x in row]
        )
        return sum(length(part) + 2 for part in parts)
    if isinstance(value, AppliedUndef):
        return len(value.name) + 3
    if isinstance(value, Named) or not value.args:
        return len(value.name) if hasattr(value, "name") else len(str(value).strip("0"))
    if isinstance(value, sp.Add):
        return sum(length(term) + 3 for term in value.args) - 3
    if isinstance(value, sp.Mul):
        return sum(length(x) + (3 if x.is_Add else 1) for x in value.args if x != -1) - 1
    if value.is_Pow:
        return (
            length(value.base)
            + (2 if value.base.is_Add else 0)
            + (0 if value.exp == -1 else 1 + length(value.exp))
        )
    parts = value.args[:1] if isinstance(value, sp.Derivative | sp.MatPow) else value.args
    return min(len(type(value).__name__), 4) + sum(length(part) + 2 for part in parts)
