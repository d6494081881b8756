"""Working precision, and the few operations on balls that every checker needs."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from flint import arb, ctx, fmpz

from symobs import limits

Factor = TypeVar("Factor")

# flint and mpmath each keep one precision for the whole process, so threads take turns.
LOCK = threading.RLock()


def bits_for(digits: float) -> int:
    return math.ceil(digits * math.log2(10))


MOST_BITS = bits_for(limits.WORKING_DIGITS)


@contextmanager
def series_length(terms: int) -> Iterator[None]:
    """flint cuts every power series to `ctx.cap` terms."""
    with LOCK:
        previous, ctx.cap = ctx.cap, terms
        try:
            yield
        finally:
            ctx.cap = previous


def magnitude(ball: Any) -> int:
    """A whole number m with |ball| <= 2^m; huge for a ball that is not finite, and very low for 0."""
    if not ball.is_finite():
        return 10**12
    mantissa, exponent = abs(ball).upper().man_exp()
    return int(exponent) + int(mantissa.bit_length()) if mantissa else -(10**12)


def fixed_point(ball: arb, scale: int) -> fmpz:
    """The midpoint times 2^scale, rounded down."""
    mantissa, exponent = ball.mid().man_exp()
    shift = int(exponent) + scale
    return mantissa << shift if shift >= 0 else mantissa >> min(-shift, 1 << 30)


def ordered_product(factors: Sequence[Factor]) -> Factor:
    """factors[-1] ... factors[1] factors[0], by halves, which keeps balls narrow and fractions short."""
    if len(factors) == 1:
        return factors[0]
    half = len(factors) // 2
    later: Any = ordered_product(factors[half:])
    product: Factor = later * ordered_product(factors[:half])
    return product
