"""Powers of negative numbers, such as (-1)^floor(t), in a form that is real at every step."""

import sympy as sp

from symobs.algebra.balls import sign_of
from symobs.algebra.symbols import plain, t


def is_whole(expression: sp.Expr) -> bool:
    """Whether the form of an expression shows that all its values are whole numbers."""
    if expression.is_Integer or isinstance(expression, sp.floor | sp.ceiling | sp.sign):
        return True
    if isinstance(expression, sp.Piecewise):
        return all(is_whole(value) for value, _ in expression.args)
    if expression.is_Pow:
        return bool(expression.exp.is_Integer and expression.exp > 0) and is_whole(expression.base)
    is_closed = isinstance(expression, sp.Add | sp.Mul | sp.Mod | sp.Abs | sp.Max | sp.Min)
    return is_closed and all(map(is_whole, expression.args))


def _alternating(whole: sp.Expr) -> sp.Expr:
    """(-1)^whole. Time ends up inside a mod, where the period shows."""
    sign = sp.S.One
    for term, count in whole.as_coefficients_dict().items():
        if count % 2 == 0:
            continue
        if isinstance(term, sp.floor | sp.ceiling):
            argument = term.args[0] if isinstance(term, sp.floor) else -term.args[0]
            sign *= 1 - 2 * sp.floor(sp.Mod(argument, 2))
        else:
            sign *= 1 - 2 * sp.Mod(term, 2)
    return sign


def _real_form(part: sp.Expr) -> sp.Expr:
    if part.is_Pow:
        if part.base.is_number and is_whole(part.exp) and sign_of(part.base) == -1:
            return (-part.base) ** part.exp * _alternating(part.exp)
        return part
    if isinstance(part, sp.cos):
        turns = sp.expand_mul(part.args[0] / sp.pi)
        return _alternating(turns) if is_whole(turns) else part
    growth, rotation = sp.expand_mul(part.args[0]).as_independent(sp.I, as_Add=True)
    turns = sp.expand_mul(rotation / (sp.I * sp.pi))
    return sp.exp(growth) * _alternating(turns) if turns != 0 and is_whole(turns) else part


def real_signs(expression: sp.Basic) -> sp.Basic:
    """The expression or matrix without (-c)^n, exp(i pi n) and cos(pi n), for n a whole function of time."""
    if not expression.has(sp.floor, sp.ceiling, sp.sign, sp.Piecewise):
        return expression
    return expression.replace(
        lambda part: isinstance(part, sp.Pow | sp.exp | sp.cos) and plain(part).has(t), _real_form
    )
