"""Zeros of a function on a bounded span by interval bisection, where algebra cannot find them."""

from collections.abc import Iterator
from fractions import Fraction as Ratio

import sympy as sp
from flint import arb

from symobs.algebra.balls import enclose, sign_of, to_sympy
from symobs.algebra.constants import substituted
from symobs.algebra.field import FunctionField
from symobs.algebra.functions import SWITCHES
from symobs.algebra.roots import IsolatedZero
from symobs.algebra.symbols import t
from symobs.errors import SymobsError
from symobs.precision import precision

_x = sp.Dummy("x")
_BOXES = 4000
_BOXES_FOR_A_ZERO = 16
_DEPTH = 36
_CUT = 0.4921875  # off centre, so that a cut rarely falls on a zero


def simple_times(near: float, tolerance: float) -> Iterator[sp.Expr]:
    """Short fractions and short multiples of pi within `tolerance` of a number."""
    for unit in (sp.S.One, sp.pi):
        ratio = Ratio(near / float(unit)).limit_denominator(360)
        if abs(ratio * float(unit) - near) <= tolerance:
            yield sp.Rational(ratio) * unit


def vanishes_at(function: sp.Expr, time: sp.Expr) -> bool:
    """True only if the value at `time` is exactly 0."""
    try:
        value = substituted(function, {t: time})
        return sign_of(value) in (0, None) and not value.has(sp.nan, sp.zoo) and _is_zero(value)
    except SymobsError:
        return False


def _is_zero(value: sp.Expr) -> bool:
    return FunctionField(value)(value).is_zero()


def first_doubt(function: sp.Expr, start: sp.Expr, end: sp.Expr) -> float | None:
    """None if the function is proven real and bounded on [start, end]; otherwise a time in doubt."""
    with precision(256):
        boxes = [(enclose(start).lower(), enclose(end).upper(), 0)]
        for _ in range(10 * _BOXES):
            low, high, depth = boxes.pop()
            values = enclose(function, {t: low.union(high)})
            if not (isinstance(values, arb) and values.is_finite()):
                if depth > 3 * _DEPTH:
                    break
                cut = (low + (high - low) * _CUT).mid()
                boxes += [(cut, high, depth + 1), (low, cut, depth + 1)]
            if not boxes:
                return None
        return round(float(low), 12) + 0.0


def search_zeros(
    function: sp.Expr, start: sp.Expr, end: sp.Expr, expected: int = 0
) -> tuple[list[sp.Expr], bool]:
    """(proven zeros in [start, end], whether it is proven that there are no others).

    The search lasts longer if many zeros are `expected`.
    """
    slope = None if function.has(*SWITCHES) else function.diff(t)
    zeros: list[sp.Expr] = [time for time in (start, end) if vanishes_at(function, time)]
    complete = True
    with precision(128):
        at_ends = [enclose(time) for time in zeros]
        boxes = [(enclose(start).lower(), enclose(end).upper(), 0)]
        for _ in range(_BOXES + _BOXES_FOR_A_ZERO * expected):
            if not boxes:
                return zeros, complete
            low, high, depth = boxes.pop()
            box = low.union(high)
            values = enclose(function, {t: box}).real
            if abs(values) > 0:
                continue
            # A slope tells nothing across a jump, and atan(tan(t)) has the slope 1 on either side of one.
            rate = enclose(slope, {t: box}).real if slope is not None and values.is_finite() else arb.nan()
            if abs(enclose(function, {t: box.mid()}).real + rate * (box - box.mid())) > 0:
                continue
            if abs(rate) > 0:
                if any(low <= ball.lower() and ball.upper() <= high for ball in at_ends):
                    continue
                signs = enclose(function, {t: low}).real * enclose(function, {t: high}).real
                if signs < 0:
                    zeros.append(_monotone_zero(function, low, high))
                if abs(signs) > 0:
                    continue
            if depth < _DEPTH:
                cut = (low + (high - low) * _CUT).mid()
                boxes += [(cut, high, depth + 1), (low, cut, depth + 1)]
                continue
            complete = False
            guesses = simple_times(float(box.mid()), 1e-6)
            zeros += [time for time in guesses if time not in zeros and vanishes_at(function, time)]
    return zeros, False


def _monotone_zero(function: sp.Expr, low: arb, high: arb) -> sp.Expr:
    zero = IsolatedZero(
        sp.Lambda(_x, function.xreplace({t: _x})), to_sympy(low.fmpq()), to_sympy(high.fmpq())
    )
    for time in simple_times(float(zero.ball().mid()), 1e-12):
        if low < enclose(time) < high and vanishes_at(function, time):
            return time
    return zero
