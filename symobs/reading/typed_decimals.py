"""What the digits of a typed decimal say about its precision."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from fractions import Fraction

import sympy as sp

from symobs.algebra.balls import approximate

_typed: ContextVar[set[str] | None] = ContextVar("decimals", default=None)


@contextmanager
def noting_decimals(known: Iterable[str] = ()) -> Iterator[set[str]]:
    """Collect the decimals that are read inside the block. Once exact, 0.125 no longer differs from 1/8."""
    outer = _typed.get()
    typed = set() if outer is None else outer
    typed.update(known)
    token = _typed.set(typed)
    try:
        yield typed
    finally:
        _typed.reset(token)


def note_decimals(*texts: str) -> None:
    if (typed := _typed.get()) is not None:
        typed.update(texts)


def doubt_of(number: sp.Expr, least_digits: int) -> float:
    """One unit of the last digit, relative to a number that was typed as a decimal; 0 for an exact one.

    A simple multiple of a long decimal, as in 2*3.14159*50, shares its doubt.
    """
    if not number.is_Rational or number.is_Integer:
        return 0.0
    size, doubts = Fraction(abs(number.p), number.q), []
    for typed in map(Decimal, _typed.get() or ()):
        digits = int("".join(map(str, typed.as_tuple().digits)))
        if typed != typed.to_integral_value() and digits >= 10 ** (least_digits - 1):
            ratio = size / abs(Fraction(typed))
            is_long = digits // math.gcd(digits, 10**64) >= 1000  # or the multiple could be chance
            if ratio == 1 or (is_long and ratio.numerator <= 10_000 and ratio.denominator <= 64):
                doubts.append(1 / digits)
    return min(doubts, default=0.0)


def _places(number: sp.Rational) -> int | None:
    """The digits after the point, which are negative for 1200. None for a fraction such as 1/3."""
    twos, fives = (sp.multiplicity(prime, number.q) for prime in (2, 5))
    if number.q != 2**twos * 5**fives or number == 0:
        return None
    return int(max(twos, fives) or -sp.multiplicity(10, abs(number.p)))


def last_unit(number: sp.Rational) -> sp.Rational:
    """The worth of the last digit: 0.01 for 3.14, and 0 for a fraction that is no decimal."""
    places = _places(number)
    return sp.S.Zero if places is None else sp.Integer(10) ** -places


def significant_digits(number: sp.Rational) -> int:
    """3 for 3.14 and for 31400, and 0 for a fraction that is no decimal."""
    unit = last_unit(number)
    return 1 + int(math.log10(int(abs(number) / unit))) if unit else 0


def to_digits(number: sp.Expr | float, digits: int) -> sp.Rational:
    """The nearest decimal with so many significant digits, at most 17."""
    value = approximate(number).real if isinstance(number, sp.Expr) else number
    return sp.Rational(*Decimal(f"{value:.{digits - 1}e}").as_integer_ratio())
