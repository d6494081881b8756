"""The functions that a coefficient may contain, and their reduction to a few."""

from collections.abc import Callable

import sympy as sp

from symobs.algebra.symbols import t

CORE = (sp.sin, sp.cos, sp.exp, sp.log, sp.atan)

# Functions with jumps or kinks.
SWITCHES = (sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, sp.Mod, sp.floor, sp.ceiling)

DERIVED: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.sinh: lambda x: (sp.exp(x) - sp.exp(-x)) / 2,
    sp.cosh: lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
    sp.tanh: lambda x: (sp.exp(2 * x) - 1) / (sp.exp(2 * x) + 1),
    sp.asin: lambda x: 2 * sp.atan(x / (1 + sp.sqrt(1 - x**2))),
    sp.acos: lambda x: sp.pi / 2 - 2 * sp.atan(x / (1 + sp.sqrt(1 - x**2))),
}


def has_switches(expression: sp.Basic) -> bool:
    return any(part.has(t) for part in expression.atoms(*SWITCHES))


def in_core_terms(expression: sp.Expr) -> sp.Expr | None:
    """The outermost operation rewritten with core functions, or None if it already is one."""
    if isinstance(expression, sp.UnevaluatedExpr) and expression.args[0].func in DERIVED:
        expression = expression.args[0]  # sympy estimates the core functions with due care
    if expression.func in DERIVED:
        return DERIVED[expression.func](expression.args[0])
    if expression.is_Pow and not expression.exp.is_Rational:
        return sp.exp(expression.exp * sp.log(expression.base), evaluate=False)
    if expression is sp.E:
        return sp.exp(1, evaluate=False)
    return None


def linear_parts(expression: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(slope, offset) if the expression is slope * variable + offset, else None."""
    offset, moving = sp.expand_mul(expression).as_independent(variable, as_Add=True)
    slope = sp.S.Zero
    for term in sp.Add.make_args(moving):
        factor, rest = term.as_independent(variable, as_Add=False)
        if term != 0 and rest != variable:
            return None
        slope += factor if term != 0 else 0
    return slope, offset
