"""The real times at which a function is 0, found exactly wherever it is a polynomial in one generator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cmp_to_key, lru_cache

import sympy as sp
from flint import arb, fmpq, fmpq_poly

from symobs.algebra.balls import approximate, enclose, sign_of
from symobs.algebra.bisection import search_zeros, simple_times
from symobs.algebra.constants import guarded, substituted
from symobs.algebra.field import Array, FunctionField
from symobs.algebra.fraction import Fraction
from symobs.algebra.functions import has_switches, linear_parts
from symobs.algebra.generators import Kind
from symobs.algebra.growth import Growth, quotient_growth, search_all_time
from symobs.algebra.harmonics import Wave, as_waves, irreducible_factors, is_factorable
from symobs.algebra.periods import evident_period
from symobs.algebra.roots import exact_roots
from symobs.algebra.symbols import k, t, unknowns
from symobs.algebra.tidy import wave_expression
from symobs.display import brief
from symobs.errors import LimitError
from symobs.precision import MOST_BITS, precision

Span = tuple[sp.Expr, sp.Expr]  # closed; the end may be infinite

FUTURE: Span = (sp.S.Zero, sp.oo)
_QUICK_DEGREE = 200  # past it, flint needs seconds for the roots, in which nothing can interrupt it
_MOST_TURNS = 2000


@dataclass(frozen=True)
class Zeros:
    """What is proven about the zeros of a function on a span.

    `times` are zeros; on a very long span a periodic factor lists one turn of them, and `repeats` is
    True. The function has no others unless one of the `open_factors` is 0, which hangs on parameters or could
    not be decided. `doomed` factors have a zero whatever their parameters are.
    """

    times: tuple[sp.Expr, ...] = ()
    open_factors: tuple[sp.Expr, ...] = ()
    doomed: tuple[sp.Expr, ...] = ()
    repeats: bool = False

    def __or__(self, other: "Zeros") -> "Zeros":
        return Zeros(
            in_order({*self.times, *other.times}),
            tuple(dict.fromkeys(self.open_factors + other.open_factors)),
            tuple(dict.fromkeys(self.doomed + other.doomed)),
            self.repeats or other.repeats,
        )

    @property
    def found(self) -> bool:
        return bool(self.times or self.doomed)

    @property
    def excluded(self) -> bool:
        return not self.found and not self.open_factors

    def within(self, period: sp.Expr | None, span: Span) -> "Zeros":
        """The zeros of a periodic function on an endless span, listed for exactly one period."""
        if period is None or not period.is_number or span[1] is not sp.oo or unknowns(self.times):
            return self
        return replace(
            self, times=tuple(time for time in self.times if sign_of(span[0] + period - time) == 1)
        )

    def where(self) -> str:
        """The zeros in words, for a message."""
        if not self.times:
            return f"the zeros of {brief(self.doomed[0])}"
        shown = "t = " + ", ".join(map(time_text, self.times[:8]))
        return f"{shown}, ..." if len(self.times) > 8 else shown

    def conditions(self) -> tuple[sp.Ne, ...]:
        return tuple(sp.Ne(factor, 0, evaluate=False) for factor in self.open_factors)


def time_text(time: sp.Expr) -> str:
    if time.is_Rational or not time.is_number:
        return brief(time)
    decimal = f"{approximate(time).real:.15g}"
    return f"{time} ({decimal})" if (time / sp.pi).is_Rational else decimal


@lru_cache(maxsize=2**14)
def _ball(time: sp.Expr) -> arb:
    with precision(64):
        return enclose(time).real


def order_of(first: sp.Expr, second: sp.Expr) -> int | None:
    """`sign_of(first - second)`, which is quicker where each time is compared with many."""
    a, b = _ball(first), _ball(second)
    return 1 if a > b else -1 if a < b else sign_of(first - second)


def in_order(times: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Numbers in their exact order, then whatever holds parameters."""
    items = list(times)
    numbers = sorted((x for x in items if x.is_number), key=cmp_to_key(lambda a, b: order_of(a, b) or 0))
    return (*numbers, *sorted((x for x in items if not x.is_number), key=str))


def real_zeros(fraction: Fraction, span: Span = FUTURE) -> Zeros:
    """The zeros of a fraction that is not identically 0."""
    return _zeros_of_waves(fraction.field, [as_waves(fraction.reduced())[0]], span)


def real_poles(fractions: Iterable[Fraction], span: Span = FUTURE) -> Zeros:
    """The zeros of the denominators."""
    entries = list(fractions)
    return _zeros_of_waves(entries[0].field, [as_waves(entry.reduced())[1] for entry in entries], span)


def at_steps(zeros: Zeros, span: Span) -> Zeros:
    """The zeros at the span's steps, from those of `real_zeros`, which takes k for a parameter."""
    found = Zeros()
    for factor in zeros.open_factors:
        if unknowns([factor]) != [k]:
            found |= Zeros(open_factors=(factor,))
            continue
        function = factor.xreplace({k: t})
        own = real_zeros(FunctionField(function)(function), span)
        steps = (sp.Integer(round(approximate(time).real)) for time in own.times)
        signs = {j: sign_of(substituted(factor, {k: j})) for j in steps if span[0] <= j < span[1]}
        is_open = own.open_factors or own.doomed or own.repeats or None in signs.values()
        found |= Zeros(tuple(j for j, sign in signs.items() if sign == 0), (factor,) if is_open else ())
    return found


def hidden_jumps(expression: sp.Basic, span: Span) -> Zeros:
    """Where an atan has a pole inside it. Its derivative does not show that it jumps there."""
    arguments = [part.args[0] for part in expression.atoms(sp.atan) if part.has(t)]
    return real_poles(map(FunctionField(arguments), arguments), span) if arguments else Zeros()


def is_analytic(expression: sp.Basic, span: Span) -> bool:
    """Whether every derivative is shown to be finite wherever the expression is: it has no kink or branch."""
    if has_switches(expression) or any(part.has(t) for part in expression.atoms(sp.asin, sp.acos)):
        return False
    if hidden_jumps(expression, span).found:
        return False
    roots = (part for part in expression.atoms(sp.Pow, sp.log) if not (part.is_Pow and part.exp.is_Integer))
    arguments = {part.args[0] for part in roots if part.args[0].has(t)}
    return all(real_zeros(FunctionField(x)(x), span).excluded for x in arguments)


def growth(matrix: Array) -> Growth:
    """The fastest growth among entries whose denominators are never 0."""
    quotients = (
        [wave_expression(entry.field, wave) for wave in as_waves(entry.reduced())]
        for entry in matrix.flat
        if not entry.is_constant()
    )
    return max((quotient_growth(*quotient) for quotient in quotients), default=Growth.BOUNDED)


def _zeros_of_waves(field: FunctionField, waves: list[Wave], span: Span) -> Zeros:
    distinct = {(str(wave.polynomial), wave.degrees): wave for wave in waves}
    factors = {
        (str(factor.polynomial), factor.degrees): factor
        for wave in distinct.values()
        for factor, _ in irreducible_factors(field, wave)[1]
    }
    zeros = Zeros()
    for factor in factors.values():
        zeros |= _factor_zeros(field, factor, span)
    return zeros


def _factor_zeros(field: FunctionField, factor: Wave, span: Span) -> Zeros:
    places = set(field.polynomial(factor.polynomial).places())
    places |= {place for place, degree in zip(field.angles(), factor.degrees, strict=True) if degree}
    is_high = max(factor.polynomial.degrees(), default=0) > _QUICK_DEGREE
    searched = _searched_zeros(field, factor, places, span, is_high=True) if is_high else None
    if searched is not None and not searched.open_factors:
        return searched
    if len(places) == 1 and (zeros := _univariate_zeros(field, factor, min(places), span)) is not None:
        return zeros
    return _searched_zeros(field, factor, places, span, is_high=False) if searched is None else searched


def _searched_zeros(
    field: FunctionField, factor: Wave, places: set[int], span: Span, *, is_high: bool
) -> Zeros:
    """The zeros by the form of the factor, or by bisection, which lasts longer if its degree `is_high`."""
    function = wave_expression(field, factor)
    if function.is_number or isinstance(function, sp.exp):
        return Zeros()
    if unknowns([function]):
        if span[1] is sp.oo and _changes_sign(field, factor, places):
            return Zeros(doomed=(function,))
        return Zeros() if _is_positive(function) else Zeros(open_factors=(function,))
    if line := linear_parts(function, t):
        return Zeros(tuple(_within([-line[1] / line[0]], span)))
    period = evident_period([function])
    expected = max(factor.degrees, default=0) if is_high or not is_factorable(factor.polynomial) else 0
    if period is not None and (span[1] is sp.oo or sign_of(span[1] - span[0] - _MOST_TURNS * period) == 1):
        times, complete = search_zeros(function, span[0], span[0] + period, expected)
        times = [time for time in times if time != span[0] + period]
        return Zeros(in_order(times), () if complete else (function,), repeats=bool(times))
    times, complete = (
        search_all_time(function, span[0]) if span[1] is sp.oo else search_zeros(function, *span, expected)
    )
    return Zeros(in_order(_within(times, span)), () if complete else (function,))


def _is_positive(function: sp.Expr) -> bool:
    """Sums of squares such as a^2 + 1 need no condition."""
    real = {symbol: sp.Dummy(real=True) for symbol in function.free_symbols}
    return bool(_with_signs(function).xreplace(real).is_positive)


def _with_signs(formula: sp.Expr) -> sp.Expr:
    """The formula with a stand-in for each irrational constant, whose sign balls have decided."""
    if formula.is_Atom:
        return formula
    if formula.is_number:
        sign = sign_of(formula) if not approximate(formula).imag else None
        return sign * sp.Dummy(positive=True) if sign else sp.Dummy()
    return (
        formula.func(*map(_with_signs, formula.args))
        if formula.is_Add or formula.is_Mul
        else guarded(formula)
    )


def _changes_sign(field: FunctionField, factor: Wave, places: set[int]) -> bool:
    """Whether the factor is a trigonometric polynomial of mean 0."""
    moving = [place for place in places if field.generators[place].moves]
    if len(moving) != 1 or moving[0] not in field.angles():
        return False
    is_steady = linear_parts(field.generators[moving[0]].value, t) is not None
    return is_steady and all(exponents[moving[0]] for exponents in factor.terms(field))


def _univariate_zeros(field: FunctionField, factor: Wave, place: int, span: Span) -> Zeros | None:
    """The zeros of a polynomial in t, exp(a t) or tan(w t / 2); None for anything else."""
    generator = field.generators[place]
    if not generator.moves or generator.kind not in (Kind.FREE, Kind.ANGLE, Kind.EXPONENTIAL):
        return None
    if not is_factorable(factor.polynomial):
        return None
    coefficients = [fmpq(0)] * (int(factor.polynomial.degrees()[place]) + 1)
    for exponents, value in factor.polynomial.terms():
        coefficients[exponents[place]] = value
    polynomial = fmpq_poly(coefficients)
    roots = exact_roots(polynomial, real_only=True) if polynomial.degree() else [sp.oo]
    if generator.kind is Kind.EXPONENTIAL:
        roots = [sp.log(root) for root in roots if sign_of(root) == 1]
    if not roots:
        return Zeros()
    if (line := linear_parts(generator.value, t)) is None:
        return None
    rate = line[0]
    if generator.kind is not Kind.ANGLE:
        return Zeros(in_order(_within([root / rate for root in roots], span))) if rate.is_number else None
    angles = [_angle(root, polynomial) for root in roots]
    if not rate.is_number:
        return Zeros(in_order(angle / rate for angle in angles), repeats=True) if span == FUTURE else None
    turn = 2 * sp.pi / (rate * sign_of(rate))
    start = _whole_part(span[0] / turn)
    one_turn = span[1] is sp.oo or _whole_part(span[1] / turn) - start > _MOST_TURNS
    turns = range(start - 2, (start + 1 if one_turn else _whole_part(span[1] / turn)) + 4)
    times = _within([angle / rate + j * turn for angle in angles for j in turns], span)
    return Zeros(
        in_order(x for x in times if not one_turn or sign_of(span[0] + turn - x) == 1), repeats=one_turn
    )


def _whole_part(number: sp.Expr) -> int:
    """The floor, to within 1. A double would lose it for a late time."""
    for bits in (64, MOST_BITS):
        with precision(bits):
            ball = enclose(number).real
            if ball.rad() < 0.5:
                return int(ball.mid().floor().fmpq())
    raise LimitError(f"{brief(number)} turns are too many to count; start the interval earlier.")


def _angle(root: sp.Expr, polynomial: fmpq_poly) -> sp.Expr:
    """The angle in [0, 2 pi) whose half has the tangent `root`, as a multiple of pi if it is one."""
    if root is sp.oo:
        return sp.pi
    angle = 2 * sp.atan(root) + (2 * sp.pi if sign_of(root) == -1 else 0)
    for guess in simple_times(approximate(angle).real, 1e-12):
        if guess.has(sp.pi):
            # tan(j pi / 2q), for whole j, are the roots of Im (1 + iu)^2q; they lie far apart.
            order = 2 * (guess / sp.pi).q
            binomials = (fmpq_poly([1, 1]) ** order).coeffs()
            tangents = fmpq_poly([(j % 2) * (-1) ** (j // 2) * value for j, value in enumerate(binomials)])
            if (tangents % polynomial).is_zero():
                return guess
    return angle


def _within(times: Iterable[sp.Expr], span: Span) -> list[sp.Expr]:
    return [time for time in times if order_of(time, span[0]) != -1 and order_of(span[1], time) != -1]
