"""Expressions evaluated in ball arithmetic: the true value always lies in the result."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import TypeAlias

import mpmath
import sympy as sp
from flint import acb, arb, fmpq, fmpq_mat

from symobs.algebra.functions import CORE, SWITCHES, in_core_terms
from symobs.algebra.symbols import flat
from symobs.errors import ModelError
from symobs.precision import precision

Ball: TypeAlias = arb | acb


class Enclosed:
    """A constant that supplies its own balls. Proofs trust them, so a test lists the kinds that there are."""

    __slots__ = ()

    def ball(self) -> Ball:
        """An enclosure at flint's current precision."""
        return arb.nan()


def rational(number: sp.Rational) -> fmpq:
    return fmpq(number.p, number.q)


def rational_matrix(matrix: sp.MatrixBase) -> fmpq_mat | None:
    """None unless every entry is a fraction."""
    entries = flat(matrix)
    return (
        fmpq_mat(*matrix.shape, list(map(rational, entries))) if all(x.is_Rational for x in entries) else None
    )


def to_sympy(number: fmpq) -> sp.Rational:
    return (
        sp.Integer(int(number.p))
        if number.q == 1
        else sp.Rational.from_coprime_ints(int(number.p), int(number.q))
    )


def to_mpmath(ball: Ball) -> mpmath.mpf | mpmath.mpc:
    """The midpoint, without rounding."""
    if isinstance(ball, acb):
        real, imaginary = to_mpmath(ball.real), to_mpmath(ball.imag)
        return mpmath.mp.make_mpc((real._mpf_, imaginary._mpf_)) if imaginary else real
    if not ball.is_finite():
        return mpmath.inf if ball > 0 else mpmath.nan
    mantissa, exponent = ball.mid().man_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))


def power(ball: Ball, exponent: int) -> Ball:
    """A whole power by multiplication, since flint's `**` is NaN for a ball around 0."""
    if exponent < 0:
        return power(1 / ball, -exponent)
    if exponent < 2:
        return ball if exponent else type(ball)(1)
    half = power(ball, exponent // 2)
    square = half * half
    if isinstance(square, arb):
        square = square.nonnegative_part()
    return square * ball if exponent % 2 else square


def enclose(expression: sp.Expr, values: Mapping[sp.Expr, Ball] | None = None) -> Ball:
    """A ball around the expression, at flint's current precision.

    With complex balls among the values, a finite result also proves that the expression is analytic on
    them. With real balls, it proves that the expression is defined there.
    """
    return _enclose(expression, dict(values or {}))


def enclose_all(expressions: Iterable[sp.Expr], values: Mapping[sp.Expr, Ball] | None = None) -> list[Ball]:
    """As `enclose`, with common subexpressions evaluated once."""
    known = dict(values or {})
    return [_enclose(expression, known) for expression in expressions]


def sign_of(number: sp.Expr) -> int | None:
    """The sign of a real constant, or None where 4000 bits do not tell it from 0."""
    if number is sp.zoo:
        return None
    if number.is_Rational or number.is_infinite:
        return int(sp.sign(number))
    for bits in (64, 400, 4000):
        with precision(bits):
            ball = enclose(number).real
            if ball > 0 or ball < 0:
                return 1 if ball > 0 else -1
    return None


def approximate(number: sp.Expr) -> complex:
    with precision(200):
        return complex(acb(enclose(number)).mid())


def _enclose(expression: sp.Expr, known: dict[sp.Expr, Ball]) -> Ball:
    ball = known.get(expression)
    if ball is None:
        ball = known[expression] = _evaluate(expression, known)
    return ball


def _evaluate(expression: sp.Expr, known: dict[sp.Expr, Ball]) -> Ball:
    if expression.is_Rational:
        return arb(rational(expression))
    if expression.is_Add:
        return sum(_enclose(term, known) for term in expression.args)
    if expression.is_Mul:
        return reduce(lambda a, b: a * b, (_enclose(factor, known) for factor in expression.args))
    if expression.func in CORE:
        return _core(expression.func.__name__, _enclose(expression.args[0], known))
    if expression.is_Pow and expression.exp.is_Rational:
        return _rational_power(_enclose(expression.base, known), expression.exp)
    if (rewritten := in_core_terms(expression)) is not None:
        return _enclose(rewritten, known)
    if isinstance(expression, SWITCHES):
        return _switch(expression, known)
    return _constant(expression, known)


def _constant(expression: sp.Expr, known: dict[sp.Expr, Ball]) -> Ball:
    if expression is sp.pi:
        return arb.pi()
    if expression is sp.I:
        return acb(0, 1)
    if expression.is_Float:
        return arb(rational(sp.Rational(expression)))
    if expression in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        return arb.nan()
    if isinstance(expression, Enclosed):
        return expression.ball()
    if isinstance(expression, sp.besseli) and expression.is_number:
        order, argument = (_enclose(part, known) for part in expression.args)
        return argument.bessel_i(order)
    raise ModelError(f"{expression} has no numerical value; give it one, with subs or under [parameters].")


def _core(name: str, argument: Ball) -> Ball:
    if not argument.is_finite():
        return argument
    if name in ("sin", "cos") and 1e-30 < argument.rad() < 0.5:
        # Taylor's formula, because flint's own ball stays wide where the slope is small.
        offset, (sin, cos) = argument - argument.mid(), argument.mid().sin_cos()
        value, slope = (sin, cos) if name == "sin" else (cos, -sin)
        return value + slope * offset - getattr(argument, name)() * offset * offset / 2
    if isinstance(argument, acb):
        if name == "log":
            return argument.log(analytic=True)
        if name == "atan" and not (abs(argument.imag) < 1 or abs(argument.real) > 0):
            return acb(arb.nan())
    elif name in ("exp", "log") and argument.rad() > 0.01:
        # Both are monotone, and their ends give a far tighter ball than flint's midpoint form.
        return getattr(argument.lower(), name)().union(getattr(argument.upper(), name)())
    return getattr(argument, name)()


def _rational_power(base: Ball, exponent: sp.Rational) -> Ball:
    if exponent.q == 1:
        return power(base, exponent.p)
    if isinstance(base, arb) and base.is_zero() and exponent > 0:
        return base
    return (_core("log", base) * rational(exponent)).exp()


def _switch(expression: sp.Expr, known: dict[sp.Expr, Ball]) -> Ball:
    if isinstance(expression, sp.Piecewise):
        possible = []
        for value, condition in expression.args:
            holds = _truth(condition, known)
            if holds is not False:
                possible.append(_enclose(value, known))
            if holds:
                return reduce(lambda a, b: a.union(b), possible)
        return arb.nan()
    x, *others = (_enclose(argument, known) for argument in expression.args)
    if isinstance(x, acb) or not x.is_finite():
        return arb.nan()
    match expression:
        case sp.Abs():
            return abs(x)
        case sp.sign():
            return x.sgn()
        case sp.Heaviside():
            return arb(1) if x > 0 else arb(0) if x < 0 else arb(0).union(arb(1)).union(others[0])
        case sp.Max():
            return reduce(arb.max, others, x)
        case sp.Min():
            return reduce(arb.min, others, x)
        case sp.Mod():
            whole = (x / others[0]).floor()
            return x - others[0] * whole if whole.is_exact() else others[0].union(arb(0))
    return x.floor() if isinstance(expression, sp.floor) else x.ceil()


def _truth(condition: sp.Basic, known: dict[sp.Expr, Ball]) -> bool | None:
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, sp.And | sp.Or):
        parts = {_truth(part, known) for part in condition.args}
        decisive = isinstance(condition, sp.Or)
        return decisive if decisive in parts else None if None in parts else not decisive
    if not condition.is_Relational:
        return None
    gap = _enclose(condition.lhs, known) - _enclose(condition.rhs, known)
    if isinstance(gap, arb) and (gap > 0 or gap < 0 or gap.is_zero()):
        return bool(condition.func(int(gap > 0) - int(gap < 0), 0))
    return None


def truth(condition: sp.Basic, values: Mapping[sp.Expr, Ball]) -> bool | None:
    """Whether a condition holds on all of the balls, on none of them, or None."""
    return _truth(condition, dict(values))


def from_mpmath(number: mpmath.mpf) -> arb:
    """A real mpmath number, exactly. One that is infinite or NaN gives a ball that is not finite."""
    if not mpmath.isfinite(number):  # its mantissa is 0
        return arb.nan() if mpmath.isnan(number) else arb.pos_inf() if number > 0 else arb.neg_inf()
    sign, mantissa, exponent, _ = number._mpf_
    return arb((int(-mantissa if sign else mantissa), int(exponent)))


def float_of(value: mpmath.mpf | mpmath.mpc, digits: int) -> sp.Expr:
    """An mpmath number as a sympy number that says it is inexact."""
    real, imaginary = (sp.Float(part, digits) if part else sp.S.Zero for part in (value.real, value.imag))
    return real + sp.I * imaginary
