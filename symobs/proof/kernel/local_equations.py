"""x' = A(t) x on one step, as d_i(s) x_i' = (N(s) x)_i with polynomials d_i and N, for s from 0 to 1."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import add, mul

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat, arb_poly, arb_series, ctx

from symobs.algebra.balls import enclose, enclose_all, power, rational
from symobs.algebra.functions import in_core_terms
from symobs.algebra.symbols import t
from symobs.precision import MOST_BITS, precision, series_length
from symobs.proof.kernel.arithmetic import magnitude

_CAUCHY_RADII = (8, 3)  # in steps


@dataclass(frozen=True)
class LocalEquation:
    """On [0, 1], each entry of the true matrix is within `tail` of N_ij / d_i. N is listed by rows."""

    d: list[arb_poly]  # rows with one denominator share one object
    N: list[arb_poly]
    tail: arb


class RationalSource:
    """A matrix that is rational in sin and cos of one angle, and so in v = tan((angle - its start) / 2)."""

    def __init__(self, rate: sp.Expr, groups: dict[tuple[int, ...], "Quotients"]) -> None:
        """`groups` holds the rows that have one denominator, by their numbers."""
        self.rate, self.groups, self.n = rate, groups, sum(map(len, groups))

    def equation(self, start: sp.Expr, width: arb) -> LocalEquation | None:
        rate, n = enclose(self.rate), self.n
        if not abs(rate * width) < 1:
            return None
        reach = (rate * width / 2).tan()
        denominators, numerators = [arb_poly()] * n, [arb_poly()] * (n * n)
        for rows, quotients in self.groups.items():
            d, *N = quotients.local(self.rate * start / 2, reach)
            speed = 2 * reach / rate / d[0]  # dt/ds = 2 reach / (rate (1 + v^2))
            d = d * (1 / d[0]) * arb_poly([1, 0, reach * reach])
            for place, i in enumerate(rows):
                denominators[i] = d
                numerators[i * n : (i + 1) * n] = [p * speed for p in N[place * n : (place + 1) * n]]
        return LocalEquation(denominators, numerators, arb(0))


class Quotients:
    def __init__(self, polynomials: list[list[sp.Expr]]) -> None:
        """A denominator, then its numerators, in u = tan(angle / 2)."""
        self.polynomials, self.degree = polynomials, len(polynomials[0]) - 1
        self._balls: tuple[int, arb_mat] = (0, None)
        self._extra_bits = 2 * self.degree + 30

    def local(self, half_angle: sp.Expr, reach: arb) -> list[arb_poly]:
        wanted = ctx.prec
        while True:  # near a pole off the real axis, d(0) is a small difference of large terms
            with precision(wanted + self._extra_bits):
                turned = self._turned(enclose(half_angle), reach)
            if turned[0][0].rel_accuracy_bits() >= wanted or self._extra_bits > MOST_BITS:
                return turned
            self._extra_bits *= 2

    def _turned(self, half_angle: arb, reach: arb) -> list[arb_poly]:
        """Each polynomial at u = (sin + v cos) / (cos - v sin), cleared of that denominator; v = reach s."""
        if self._balls[0] < ctx.prec:
            self._balls = ctx.prec, arb_mat([enclose_all(row) for row in self.polynomials])
        sin, cos = half_angle.sin_cos()
        above, below = [arb_poly([1])], [arb_poly([1])]
        for _ in range(self.degree):
            above.append(above[-1] * arb_poly([sin, cos * reach]))
            below.append(below[-1] * arb_poly([cos, -sin * reach]))
        basis = [(a * b).coeffs() for a, b in zip(above, reversed(below), strict=True)]
        square = arb_mat([row + [0] * (self.degree + 1 - len(row)) for row in basis])
        return [arb_poly(row) for row in (self._balls[1] * square).tolist()]


class FourierSource:
    """Long sums of harmonics: their Taylor polynomials, with Lagrange's bound on the rest."""

    def __init__(self, rate: sp.Expr, entries: list[dict[int, sp.Expr]]) -> None:
        """An entry holds the coefficient of cos(m rate t) under m, and that of sin(m rate t) under -m."""
        self.rate, self.entries = rate, entries
        self.orders = sorted({abs(m) for entry in entries for m in entry})
        self._bits, self._powers = 0, arb_mat(len(self.orders), 0)

    def equation(self, start: sp.Expr, width: arb) -> LocalEquation | None:
        if self._bits < ctx.prec:
            self._bits = ctx.prec
            self._amplitudes = [
                [
                    acb(enclose(x.get(m, sp.S.Zero)), -enclose(x.get(-m, sp.S.Zero)) if m else 0)
                    for m in self.orders
                ]
                for x in self.entries
            ]
            self._sizes = [
                reduce(arb.max, map(abs, column)) for column in zip(*self._amplitudes, strict=True)
            ]
        # The fewest terms after which the largest part of the rest is below the precision.
        turn = abs(float((enclose(self.rate) * width).mid())) * np.array(self.orders) + 1e-300
        logarithms = np.array([magnitude(size * width) for size in self._sizes], dtype=float)
        for terms in range(1, 2 * ctx.prec):
            logarithms += np.log2(turn / terms)
            if logarithms.max() < -ctx.prec - 8:
                return self.truncated(start, width, terms)
            if logarithms.max() > ctx.prec:
                break
        return None

    def truncated(self, start: sp.Expr, width: arb, terms: int) -> LocalEquation:
        """Term k of Re(c exp(i m angle)) is Re(i^k c exp(i m start)) (m turn)^k / k!."""
        turn, angle = enclose(self.rate) * width, enclose(self.rate * start)
        if self._powers.ncols() < terms:
            self._powers = arb_mat([[m**k for k in range(terms + 20)] for m in self.orders])
        phases = [acb(0, m * angle).exp() for m in self.orders]
        turned = [list(map(mul, amplitudes, phases)) for amplitudes in self._amplitudes]
        real, imaginary = (
            (arb_mat([[getattr(c, part) for c in row] for row in turned]) * self._powers).tolist()
            for part in ("real", "imag")
        )
        factors = list(accumulate(range(1, terms + 1), lambda x, k: x * turn / k * (-1) ** k, initial=width))
        N = [
            arb_poly([parts[k % 2][k] * factors[k] for k in range(terms)])
            for parts in zip(real, imaginary, strict=True)
        ]
        rest = sum((size * m**terms for size, m in zip(self._sizes, self.orders, strict=True)), arb(0))
        return LocalEquation([arb_poly([1])] * math.isqrt(len(N)), N, abs(rest * factors[terms]).upper())


class AnalyticSource:
    """Any analytic matrix: its Taylor polynomial, with Cauchy's bound on the rest."""

    def __init__(self, entries: list[sp.Expr]) -> None:
        self.entries = entries

    def equation(self, start: sp.Expr, width: arb) -> LocalEquation | None:
        centre = enclose(start)
        at_centre = max(0, magnitude(width) + max(map(magnitude, enclose_all(self.entries, {t: centre}))))
        for radius in _CAUCHY_RADII:
            side = arb(0, (radius * width).upper())
            on_disc = enclose_all(self.entries, {t: acb(centre + side, side)})
            size = max(magnitude(width) + max(map(magnitude, on_disc)), -2 * ctx.prec)
            if size < min(at_centre + ctx.prec // 2, MOST_BITS):
                terms = max(1, math.ceil((ctx.prec + size) / math.log2(radius)))
                return self.truncated(centre, width, terms, arb(2) ** size, radius)
        return None

    def truncated(self, start: arb, width: arb, terms: int, bound: arb, radius: int) -> LocalEquation:
        """`bound` holds |width A| on the disc of `radius` steps around the start."""
        with series_length(terms + 1):
            known = {t: arb_series([start, width])}
            series = [arb_series([0]) + series_of(entry, known) * width for entry in self.entries]
        assert all(item.prec >= terms for item in series)
        tail = bound / arb(radius) ** terms * radius / (radius - 1)
        return LocalEquation(
            [arb_poly([1])] * math.isqrt(len(series)),
            [arb_poly(item.coeffs()[:terms]) for item in series],
            tail,
        )


def series_of(expression: sp.Expr, known: dict[sp.Expr, arb_series | arb]) -> arb_series | arb:
    """The Taylor series of a real, analytic expression. `known` holds that of t, and any parameters."""
    if expression not in known:
        known[expression] = _new_series(expression, known)
    return known[expression]


def _new_series(expression: sp.Expr, known: dict[sp.Expr, arb_series | arb]) -> arb_series | arb:
    if expression.is_Rational:
        return arb(rational(expression))
    if expression.is_Add or expression.is_Mul:
        return reduce(add if expression.is_Add else mul, (series_of(part, known) for part in expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        base, exponent = expression.base, expression.exp.p
        if abs(exponent) < 2:
            return power(series_of(base, known), exponent)
        halves = (sp.Pow(base, half, evaluate=False) for half in (exponent // 2, exponent - exponent // 2))
        return reduce(mul, (series_of(half, known) for half in halves))
    if not expression.has(t):
        return enclose(expression, known).real
    if (rewritten := in_core_terms(expression)) is not None:
        return series_of(rewritten, known)
    inner = series_of(expression.args[0], known)
    if expression.is_Pow:
        return (inner.log() * enclose(expression.exp)).exp()
    return getattr(inner, expression.func.__name__)()
