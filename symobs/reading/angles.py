"""atan2, written by its half angle so that it stays within the supported functions.

That form is 0/0 on the negative x axis, where neither the angle nor its slope is undefined. So whoever
differentiates it, or puts values in, first takes it apart into its two sides.
"""

from collections.abc import Mapping

import sympy as sp

from symobs.algebra.constants import applied, substituted
from symobs.errors import ModelError
from symobs.reading import operations


def angle(y: sp.Expr, x: sp.Expr) -> sp.Expr:
    """atan2(y, x)"""
    if y.is_number and x.is_number:
        return _constant_angle(y, x)
    if y == 0:
        return sp.Piecewise((sp.pi, applied(sp.Lt, x, sp.S.Zero)), (0, True))
    return 2 * operations.call("atan", [y / (applied(sp.Pow, x**2 + y**2, sp.S.Half) + x)])


def _constant_angle(y: sp.Expr, x: sp.Expr) -> sp.Expr:
    above, right = applied(sp.sign, y), applied(sp.sign, x)
    if right == 0:
        return sp.nan if above == 0 else above * sp.pi / 2
    if right != 1 and not (above.is_Integer and right.is_Integer):
        raise ModelError("cannot tell on which side of an axis this atan2 lies; write the angle itself.")
    return applied(sp.atan, y / x) + (0 if right == 1 else -sp.pi if above == -1 else sp.pi)


def half_angles(formula: sp.Basic) -> dict[sp.Expr, tuple[sp.Expr, sp.Expr]]:
    """Each atan in an expression or matrix that is half of atan2(y, x), with its (y, x)."""
    return {part: sides for part in formula.atoms(sp.atan) if (sides := _sides(part.args[0]))}


def _sides(tangent: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    for factor in sp.Mul.make_args(tangent):
        if not (factor.is_Pow and factor.exp == -1):
            continue
        y = sp.Mul(*(other for other in sp.Mul.make_args(tangent) if other != factor))
        for length in sp.Add.make_args(factor.base):
            x = factor.base - length
            is_root = length.is_Pow and length.exp == sp.S.Half
            # sympy may have moved the sign of y out of the atan, and into a sum.
            if is_root and any(length.base - x**2 - side**2 == 0 for side in (y, -y)):
                return y, x
    return None


def with_values(formula: sp.Basic, values: Mapping[sp.Expr, sp.Expr]) -> sp.Basic:
    """As `substituted`, and right where an angle becomes pi."""
    angles = {
        part: angle(with_values(y, values), with_values(x, values)) / 2
        for part, (y, x) in half_angles(formula).items()
        if part.has(*values)
    }
    return substituted(formula, {**values, **angles})
