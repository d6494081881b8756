"""x' = A(t) x on one step, as d_i(s) x_i' = (N(s) x)_i with polynomials d_i and N, for s from 0 to 1."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from operator import add, mul

import sympy as sp
from flint import acb, arb, arb_mat, arb_poly, arb_series, ctx, fmpq_mpoly

from symobs.algebra.balls import enclose, enclose_all
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.functions import DERIVED, in_core_terms, linear_parts
from symobs.algebra.harmonics import Terms, time_angle
from symobs.algebra.linear import common_denominator
from symobs.algebra.pieces import Piece, smooth_pieces
from symobs.algebra.search import first_doubt
from symobs.algebra.symbols import t
from symobs.algebra.tidy import tidy
from symobs.algebra.zeros import real_poles, real_zeros
from symobs.checking.precision import MOST_BITS, magnitude, series_length
from symobs.display import brief
from symobs.errors import InputLimitError, ModelError

_HIGHEST_RATIONAL_DEGREE = 400
_HIGHEST_POLYNOMIAL_DEGREE = 24  # beyond it, a series in t is the cheaper form of a sum of harmonics
_CAUCHY_RADII = (8, 3)  # in steps


@dataclass(frozen=True)
class LocalEquation:
    """On [0, 1], each entry of the true matrix is within `tail` of N_ij / d_i. N is listed by rows."""

    d: list[arb_poly]  # rows with one denominator share one object
    N: list[arb_poly]
    tail: arb


class RationalSource:
    """A matrix that is rational in sin and cos of one angle, and so in v = tan((angle - its start) / 2)."""

    def __init__(self, rate: sp.Expr, groups: dict[tuple[int, ...], "_Quotients"]) -> None:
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


class _Quotients:
    def __init__(self, polynomials: list[list[sp.Expr]]) -> None:
        """A denominator, then its numerators, in u = tan(angle / 2)."""
        self.polynomials, self.degree = polynomials, len(polynomials[0]) - 1
        self._balls: tuple[int, arb_mat] = (0, None)
        self._extra_bits = 2 * self.degree + 30

    def local(self, half_angle: sp.Expr, reach: arb) -> list[arb_poly]:
        wanted = ctx.prec
        while True:  # near a pole off the real axis, d(0) is a small difference of large terms
            with ctx.workprec(wanted + self._extra_bits):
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
            series = [arb_series([0]) + _series(entry, known) * width for entry in self.entries]
        assert all(item.prec >= terms for item in series)
        tail = bound / arb(radius) ** terms * radius / (radius - 1)
        return LocalEquation(
            [arb_poly([1])] * math.isqrt(len(series)),
            [arb_poly(item.coeffs()[:terms]) for item in series],
            tail,
        )


def _series(expression: sp.Expr, known: dict[sp.Expr, arb_series]) -> arb_series:
    if expression not in known:
        known[expression] = _new_series(expression, known) if expression.has(t) else enclose(expression).real
    return known[expression]


def _new_series(expression: sp.Expr, known: dict[sp.Expr, arb_series]) -> arb_series:
    if expression.is_Add or expression.is_Mul:
        return reduce(add if expression.is_Add else mul, (_series(part, known) for part in expression.args))
    if (rewritten := in_core_terms(expression)) is not None:
        return _series(rewritten, known)
    inner = _series(expression.args[0], known)
    if not expression.is_Pow:
        return getattr(inner, expression.func.__name__)()
    if not expression.exp.is_Integer:
        return (inner.log() * enclose(expression.exp)).exp()
    power = reduce(mul, [inner] * abs(int(expression.exp)))
    return power if expression.exp > 0 else 1 / power


Source = RationalSource | AnalyticSource


def source_of(piece: Piece) -> Source:
    """The best local form of a piece. A pole on it is refused by name."""
    try:
        field = FunctionField(piece.matrix)
        matrix = field.matrix(piece.matrix)
    except InputLimitError:  # frequencies too far apart for one angle
        return AnalyticSource(list(piece.matrix))
    poles = real_poles(matrix.flat, (piece.start, piece.end))
    if poles.found:
        raise ModelError(
            f"The matrix is infinite at {poles.where()}, so no solution crosses the period; remove the pole."
        )
    for part in piece.matrix.atoms(sp.Pow, sp.log):
        if part.args[0].has(t) and not (part.is_Pow and part.exp.is_Integer):
            zeros = real_zeros(FunctionField(part.args[0])(part.args[0]), (piece.start, piece.end))
            if zeros.found:
                raise ModelError(
                    f"{brief(part)} has a branch point at {zeros.where()}; write it with abs, or avoid it."
                )
    return _rational_source(field, matrix) or AnalyticSource(
        # Tidying cancels whatever divides by 0 only in appearance, as in cos(t) tan(t).
        [
            tidy(entry) if divides(given) else given
            for given, entry in zip(piece.matrix, matrix.flat, strict=True)
        ]
    )


def require_integrable(A: sp.ImmutableMatrix, period: sp.Expr) -> None:
    """Refuse a matrix that is not real and bounded over the period, without crossing it."""
    for piece in smooth_pieces(A, sp.S.Zero, period):
        source = source_of(piece)
        if isinstance(source, RationalSource):
            entries = FunctionField(piece.matrix).matrix(piece.matrix).ravel()
            unproven = [1 / factor for factor in real_poles(entries, (piece.start, piece.end)).open_factors]
        for function in source.entries if isinstance(source, AnalyticSource) else unproven:
            if (time := first_doubt(function, piece.start, piece.end)) is not None:
                raise ModelError(
                    f"The matrix has a pole or no real value at t = {time:.12g}; remove that point."
                )


def divides(entry: sp.Expr) -> bool:
    return entry.has(*DERIVED) or any(
        part.exp.is_negative and part.base.has(t) for part in entry.atoms(sp.Pow)
    )


def _rational_source(field: FunctionField, matrix: Array) -> RationalSource | None:
    place = time_angle(field)
    moving = {j for entry in matrix.flat for j in entry.places() if field.generators[j].moves}
    if place is None or moving != {place}:
        return None
    by_denominator: dict[str, tuple[fmpq_mpoly, list[int]]] = {}
    for i, row in enumerate(matrix):
        denominator = common_denominator(row).numerator
        by_denominator.setdefault(str(denominator), (denominator, []))[1].append(i)
    groups = {}
    for denominator, rows in by_denominator.values():
        polynomials = [denominator, *(x.numerator * (denominator / x.denominator) for x in matrix[rows].flat)]
        degree = max(int(polynomial.degrees()[place]) for polynomial in polynomials)
        has_poles = denominator != (1 + field.context.gen(place) ** 2) ** (degree // 2)
        if degree > (_HIGHEST_RATIONAL_DEGREE if has_poles else _HIGHEST_POLYNOMIAL_DEGREE):
            return None
        groups[tuple(rows)] = _Quotients([_coefficients(field, p, place, degree) for p in polynomials])
    line = linear_parts(field.generators[place].value, t)
    assert line is not None
    return RationalSource(line[0], groups)


def _coefficients(field: FunctionField, polynomial: fmpq_mpoly, place: int, degree: int) -> list[sp.Expr]:
    groups: dict[int, Terms] = defaultdict(dict)
    for exponents, value in polynomial.terms():
        groups[int(exponents[place])][(*exponents[:place], 0, *exponents[place + 1 :])] = value
    return [tidy(field.polynomial(field.context.from_dict(groups[j]))) for j in range(degree + 1)]
