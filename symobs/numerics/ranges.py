"""Rewrite a formula so that parts which cancel in a quotient do not overflow first.

Each part is split as 2^bits * exp(growth) * rest, with a rest of moderate size at every time. The scales of a
quotient then cancel in the exponent.
"""

from typing import NamedTuple

import sympy as sp
from flint import arb

from symobs.algebra.balls import enclose
from symobs.algebra.functions import in_core_terms
from symobs.algebra.symbols import t
from symobs.errors import ModelError

_LARGEST_BITS = 64
_LARGEST_GROWTH = 30
_HIGH_POWER = 16  # lower powers of t stay in range up to t = 1e19


class _Scaled(NamedTuple):
    bits: int
    growth: sp.Expr
    rest: sp.Expr

    @property
    def is_moderate(self) -> bool:
        return self.bits == 0 and self.growth == 0

    def product(self) -> sp.Expr:
        scale = sp.Integer(2) ** self.bits * sp.exp(self.growth)
        return scale * self.rest if 1 in (scale, self.rest) else sp.Mul(scale, self.rest, evaluate=False)


def _moderate(expression: sp.Expr) -> _Scaled:
    return _Scaled(0, sp.S.Zero, expression)


def _may_grow(expression: sp.Expr) -> bool:
    if not expression.has(t):
        return False
    try:
        return not abs(enclose(expression, {t: arb(0, 1e300)})) < _LARGEST_GROWTH
    except ModelError:  # it has parameters
        return True


def _largest(growths: set[sp.Expr]) -> sp.Expr:
    """Of the multiples of one function, only the two extreme ones can be the largest."""
    families: dict[sp.Expr, list[sp.Expr]] = {}
    for growth in growths:
        factor, function = growth.as_coeff_Mul()
        families.setdefault(function, []).append(factor)
    extremes = {pick(factors) * function for function, factors in families.items() for pick in (min, max)}
    return sp.Max(*extremes, evaluate=False) if len(extremes) > 1 else extremes.pop()


class Ranges:
    """Call it on each formula. Parts that formulas share are rewritten once."""

    def __init__(self) -> None:
        self._known: dict[sp.Basic, _Scaled] = {}

    def __call__(self, expression: sp.Basic) -> sp.Basic:
        scaled = self._scaled(expression)
        if scaled.is_moderate:
            return scaled.rest
        # Where nothing can cancel, the plain form is shorter and as good.
        large = [part for part in expression.args if not self._scaled(part).is_moderate]
        if expression.is_Add or (expression.is_Mul and len(large) == 1):
            return self._with_arguments(expression)
        if expression.is_Rational or isinstance(expression, sp.exp | sp.sinh | sp.cosh):
            return self._with_arguments(expression)
        return scaled.product()

    def _with_arguments(self, expression: sp.Basic) -> sp.Basic:
        parts = [self(part) for part in expression.args]
        if all(new is old for new, old in zip(parts, expression.args, strict=True)):
            return expression
        return expression.func(*parts)

    def _scaled(self, expression: sp.Basic) -> _Scaled:
        if expression not in self._known:
            self._known[expression] = self._split(expression)
        return self._known[expression]

    def _split(self, expression: sp.Basic) -> _Scaled:
        if expression.is_Rational:
            bits = expression.p.bit_length() - expression.q.bit_length()
            if abs(bits) > _LARGEST_BITS:
                return _Scaled(bits, sp.S.Zero, expression / sp.Integer(2) ** bits)
        if not expression.args or hasattr(expression, "ball"):
            return _moderate(expression)
        if expression.is_Add or expression.is_Mul:
            return self._sum_or_product(expression)
        if isinstance(expression, sp.exp) and _may_grow(expression.args[0]):
            return _Scaled(0, self(expression.args[0]), sp.S.One)
        if isinstance(expression, sp.sinh | sp.cosh) and _may_grow(expression.args[0]):
            return self._scaled(in_core_terms(expression))
        if expression.is_Pow:
            return self._power(expression)
        if isinstance(expression, sp.Abs | sp.log):
            inner = self._scaled(expression.args[0])
            if isinstance(expression, sp.Abs) and not inner.is_moderate:
                return inner._replace(rest=sp.Abs(inner.rest, evaluate=False))
            if not inner.is_moderate:
                return _moderate(inner.bits * sp.log(2) + inner.growth + sp.log(inner.rest))
        return _moderate(self._with_arguments(expression))

    def _power(self, power: sp.Pow) -> _Scaled:
        base, exponent = power.args
        if not exponent.is_Rational:
            if base.is_number and base.is_positive and _may_grow(exponent):
                return _Scaled(0, self(exponent) * sp.log(base), sp.S.One)
            return _moderate(self._with_arguments(power))
        inner = self._scaled(base)
        if inner.is_moderate and abs(exponent) >= _HIGH_POWER and base.is_polynomial(t) and base.has(t):
            size = sp.Max(1, sp.Abs(inner.rest, evaluate=False), evaluate=False)
            clipped = sp.Max(-1, sp.Min(1, inner.rest, evaluate=False), evaluate=False)
            logarithm = sp.Max(0, sp.log(size), evaluate=False)  # sympy would turn a bare one into a power
            return _Scaled(0, exponent * logarithm, clipped**exponent)
        if inner.rest is base:
            return _moderate(power)
        bits, odd = divmod(inner.bits * exponent.p, exponent.q)
        return _Scaled(
            bits, exponent * inner.growth, 2 ** sp.Rational(odd, exponent.q) * inner.rest**exponent
        )

    def _sum_or_product(self, expression: sp.Expr) -> _Scaled:
        parts = [self._scaled(part) for part in expression.args]
        if all(part.rest is old for part, old in zip(parts, expression.args, strict=True)):
            return _moderate(expression)
        bits, growths, rests = zip(*parts, strict=True)
        if expression.is_Mul:
            return _Scaled(sum(bits), sp.Add(*growths), sp.Mul(*rests))
        most, growth = max(bits), _largest(set(growths))
        terms = (sp.Integer(2) ** (x.bits - most) * sp.exp(x.growth - growth) * x.rest for x in parts)
        return _Scaled(most, growth, sp.Add(*terms))
