"""Antiderivatives in closed form: quick ones of exponentials times waves, and a bounded search for others."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import reduce

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symobs import progress
from symobs.algebra.exponentials import by_growth, gathered, growth_formula
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import CORE, linear_parts
from symobs.algebra.symbols import t, unused_symbol
from symobs.algebra.tidy import tidy
from symobs.algebra.trigonometric import NoClosedFormError, periodic_solution
from symobs.algebra.zeros import FUTURE, hidden_jumps
from symobs.display import brief, is_larger
from symobs.errors import SymobsError

Integrator = Callable[[sp.Expr], sp.Expr]

# {(j, a, b): (x, y)} stands for the sum of (x + i y) t^j exp((a + i b) t).
Terms = dict[tuple[int, sp.Expr, sp.Expr], tuple[sp.Expr, sp.Expr]]

_MOST_PRODUCTS = 600
_LARGEST_SEARCHED = 80  # nodes of an integrand
_SEARCH_SECONDS = 3.0
_NAMED = (*CORE, sp.erf, sp.erfi, sp.asinh)
_ZERO, _ONE, _HALF = sp.S.Zero, sp.S.One, sp.S.Half


def antiderivative(function: sp.Expr, last_resort: Integrator) -> sp.Expr:
    """F with F' = function. The terms that have no quick one go to the `last_resort`."""
    total = _ZERO
    for growth, factor in by_growth(gathered(function)).items():
        size = growth_formula(growth)
        try:
            total += _real_part(_integral(_terms(factor * size)))
        except NoClosedFormError:
            rate = sp.Add(*((exponent * sp.log(base)).diff(t) for base, exponent in growth))
            found = _like_itself(factor, rate)
            total += last_resort(factor * size) if found is None else found * size
    return total


def refused(function: sp.Expr) -> sp.Expr:
    """The last resort of one who cannot wait."""
    raise NoClosedFormError(f"the integral of {brief(function, 60)} has no known formula")


def searched(function: sp.Expr) -> sp.Expr:
    """sympy's antiderivative, if it comes soon and is real and continuous. A signal keeps its integral."""
    if function.has(AppliedUndef):
        return quadrature(function)
    real = {symbol: sp.Dummy(positive=True) for symbol in function.free_symbols}
    found = sp.nan
    is_nested = any(x.args[0].has(sp.sin, sp.cos) for x in function.atoms(sp.exp))  # `_like_itself` has tried
    if not (is_nested or is_larger(function, _LARGEST_SEARCHED)):
        try:
            with progress.budget(_SEARCH_SECONDS), suppress(sp.PolynomialError, NotImplementedError):
                found = sp.integrate(function.xreplace(real), real[t], conds="none", meijerg=False)
        except progress.OutOfTimeError:
            progress.checkpoint()  # the caller's own budget may be the one that is spent
    found = _unwrapped(found.xreplace({dummy: symbol for symbol, dummy in real.items()}))
    if found.has(sp.nan, sp.zoo, sp.I, sp.Integral, sp.RootSum) or not all(
        isinstance(part, _NAMED) for part in found.atoms(sp.Function) - function.atoms(sp.Function)
    ):
        return refused(function)
    if not hidden_jumps(found, FUTURE).excluded:
        return refused(function)
    # An argument of 1 at the start keeps a logarithm real.
    return found.xreplace(
        {x: sp.log(x.args[0] / x.args[0].subs(t, 0)) for x in found.atoms(sp.log) if x.has(t)}
    )


def _unwrapped(formula: sp.Expr) -> sp.Expr:
    """With atan(c tan x) + pi floor(x / pi + 1/2), for c > 0, as one smooth function."""
    for part in formula.atoms(sp.atan):
        for tangent in part.atoms(sp.tan):
            if (c := part.args[0] / tangent).is_number and c > 0:
                x = tangent.args[0]
                smooth = x + sp.atan(gathered((c - 1) * sp.sin(2 * x) / (c + 1 - (c - 1) * sp.cos(2 * x))))
                formula = formula.xreplace({part: smooth, **dict.fromkeys(formula.atoms(sp.floor), _ZERO)})
    return formula


def quadrature(function: sp.Expr) -> sp.Expr:
    """The integral from 0, left as it is."""
    size, rest = function.as_independent(t, as_Add=False)
    earlier = unused_symbol("tau", rest)
    return size * sp.Integral(rest.subs(t, earlier), (earlier, 0, t))


def as_waves_of_time(function: sp.Expr) -> sp.Expr:
    """The function with each product of sines as a sum, where it is made of exponentials and waves."""
    try:
        return gathered(_real_part(_terms(function)))
    except NoClosedFormError:
        return gathered(function)


def _like_itself(factor: sp.Expr, rate: sp.Expr) -> sp.Expr | None:
    """y with y' + rate y = factor, if that is a constant or a trigonometric polynomial."""
    with suppress(SymobsError, ZeroDivisionError):
        field = FunctionField(factor, rate)
        if rate != 0 and (y := field(factor) / field(rate)).is_constant():
            return tidy(y)
        arrays = (np.array([[x]]) for x in (-field(rate), field.zero, field(factor)))
        return tidy(periodic_solution(*arrays)[0, 0])
    return None


def _sum(parts: list[Terms]) -> Terms:
    total: Terms = defaultdict(lambda: (_ZERO, _ZERO))
    for part in parts:
        for key, (x, y) in part.items():
            total[key] = total[key][0] + x, total[key][1] + y
    return total


def _product(first: Terms, second: Terms) -> Terms:
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise NoClosedFormError("the formulas are too long")
    return _sum(
        [
            {(j + k, sp.expand(a + c), sp.expand(b + d)): (x * u - y * v, x * v + y * u)}
            for (j, a, b), (x, y) in first.items()
            for (k, c, d), (u, v) in second.items()
        ]
    )


def _terms(function: sp.Expr) -> Terms:
    if not function.has(t):
        return {(0, _ZERO, _ZERO): (function, _ZERO)}
    if function == t:
        return {(1, _ZERO, _ZERO): (_ONE, _ZERO)}
    if function.is_Add:
        return _sum(list(map(_terms, function.args)))
    if function.is_Mul:
        return reduce(_product, map(_terms, function.args))
    if function.is_Pow and function.exp.is_Integer and function.exp > 0:
        return reduce(_product, [_terms(function.base)] * int(function.exp))
    line = linear_parts(function.args[0], t) if isinstance(function, sp.exp | sp.cos | sp.sin) else None
    if line is None:
        raise NoClosedFormError("a function is no sum of exponentials and waves")
    slope, offset = map(sp.expand, line)
    if isinstance(function, sp.exp):
        return {(0, slope, _ZERO): (sp.exp(offset), _ZERO)}
    phase = offset if isinstance(function, sp.cos) else offset - sp.pi / 2
    x, y = _HALF * sp.cos(phase), _HALF * sp.sin(phase)
    return {(0, _ZERO, slope): (x, y), (0, _ZERO, -slope): (x, -y)}


def _integral(terms: Terms) -> Terms:
    parts: list[Terms] = []
    for (j, a, b), (x, y) in terms.items():
        if a == 0 and b == 0:
            parts.append({(j + 1, a, b): (x / (j + 1), y / (j + 1))})
            continue
        for power in range(j, -1, -1):  # by parts
            square = sp.expand(a**2 + b**2)
            x, y = (x * a + y * b) / square, (y * a - x * b) / square
            parts.append({(power, a, b): (x, y)})
            x, y = -power * x, -power * y
    return _sum(parts)


def _real_part(terms: Terms) -> sp.Expr:
    waves = (
        t**j * sp.exp(a * t) * (x * sp.cos(b * t) - y * sp.sin(b * t)) for (j, a, b), (x, y) in terms.items()
    )
    return sp.Add(*waves)
